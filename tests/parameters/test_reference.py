"""The strength G, and the reference that it needs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rooms import RATE, noisy, room, signal
from tables import in_octaves, parameters_of, pick, table_of

import pyfar_rirflow as rf


@pytest.mark.parametrize("offset", [0, 1e-3])
def test_the_noise_of_a_reference_is_no_part_of_its_energy(offset):
    click = np.pad([0.06], (500, 3 * RATE))
    posterior = rf.posterior(signal(noisy(room(), 1e-4)))
    clean, found = (
        in_octaves(table_of(posterior, reference=signal(x)), "median", "G")
        for x in (click, noisy(click, 0.06 * 10 ** (-50 / 20)) + offset)
    )
    assert_allclose(found, clean, atol=0.3)


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        (noisy(np.pad([0.06], (500, RATE)), 2e-3), "noisy reference"),
        (noisy(room(0.1, 0.5), 1e-5).clip(-0.05, 0.05), "faulty reference"),
    ],
)
def test_a_bad_reference_puts_only_the_strength_in_doubt(reference, cause):
    posterior = rf.posterior(signal(noisy(room(), 1e-4)))
    with pytest.warns(rf.RestorationWarning, match="reference of G"):
        table = table_of(posterior, reference=signal(reference))
    assert set(in_octaves(table, "cause", "G")) == {cause}
    assert set(table["parameter"][table["status"] == "doubtful"]) == {"G"}


def test_strength_is_the_energy_over_that_of_the_reference():
    truth = room()
    truth[40] = 0
    reference = signal([[0.5, 0], [0, 0.05]])
    table = parameters_of([noisy(truth)] * 2, reference=reference)
    expected = 10 * np.log10(np.sum(truth**2) / 0.25)
    for channel, gain in (("0", 0), ("1", 20)):
        found = pick(table, "G", [2000, 4000], channel=channel)
        assert_allclose(found, expected + gain, atol=0.7)
