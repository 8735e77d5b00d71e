"""The cost by which faults are chosen, and recordings without a fault."""

import numpy as np
import pytest
from recordings import (
    LONG_EXCITATIONS,
    LONG_RECORDING,
    any_excitation,
    assert_mended,
    draw_and_notable_findings,
)
from rooms import gaussian, record, room
from scipy.stats import norm

from pyfar_rirflow._deconvolve.faults.cost import (
    PARAMETER_PENALTY,
    WhittleCells,
)


def test_the_cost_of_cells_is_twice_the_negative_log_likelihood():
    values = gaussian((2, 3, 50), 0) * np.array([1, 2])[:, None, None]
    variance, counts = np.array([[1.0], [4.0]]), np.full((2, 3), 50)

    def cost(values, variance):
        cells = WhittleCells(np.mean(values**2, axis=-1), counts, variance)
        return cells.cost(np.ones((2, 1)))

    def exact(values, variance):
        return -2 * norm.logpdf(values, 0, np.sqrt(variance)[..., None]).sum()

    loud, own = values.copy(), variance * np.ones((2, 3))
    loud[0, 1] *= 30
    own[0, 1] = np.mean(loud[0, 1] ** 2)
    assert cost(loud, variance) - cost(values, variance) == pytest.approx(
        exact(loud, own) + PARAMETER_PENALTY - exact(values, variance)
    )


@any_excitation
@pytest.mark.parametrize("seed", range(3))
def test_a_clean_recording_has_no_findings(name, seed):
    rng = np.random.default_rng(seed)
    truth = room(rng.uniform(0.2, 0.6), 0.7, seed=rng)
    recording = record(LONG_EXCITATIONS[name], truth, rng.uniform(25, 70), rng)
    assert not draw_and_notable_findings(recording, LONG_EXCITATIONS[name])[1]


def test_a_sound_recording_has_no_findings():
    assert not assert_mended(LONG_RECORDING)
