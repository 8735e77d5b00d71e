"""Which findings are too faint to be mentioned."""

import numpy as np
import pytest
from rooms import RATE, noisy, room, signal

import pyfar_rirflow as rf


@pytest.mark.parametrize(
    ("amplitude", "matters"), [(3e-3, True), (1e-5, False)]
)
def test_a_negligible_finding_is_in_the_findings_alone(amplitude, matters):
    hum = amplitude * np.sin(2 * np.pi * 200 * np.arange(2 * RATE) / RATE)
    measured = signal(noisy(room(0.5, 2), 1e-5) + hum)
    (finding,) = rf.posterior(measured).findings
    assert (finding.kind, finding.is_negligible) == ("hum", not matters)
    assert ("hum" in rf.denoise(measured).comment) == matters


def test_faint_hum_matters_in_an_octave_that_is_faint_too():
    thin = np.diff(room(0.5, 2), 2)
    hum = 1e-5 * np.sin(2 * np.pi * 60 * np.arange(thin.size) / RATE)
    (finding,) = rf.posterior(signal(noisy(thin, 1e-6) + hum)).findings
    assert not finding.is_negligible
