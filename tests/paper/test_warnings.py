"""The warnings about its input that the paper's method gives."""

import numpy as np
import pytest
from recordings import LONG_RECORDING, LONG_SWEEP
from responses import restore
from rooms import gaussian, noisy, room, signal

import pyfar_rirflow as rf


def test_the_papers_method_gets_only_the_warnings_about_the_input():
    method, measured = rf.Paper(steps=3), noisy(room(0.5, 0.8))
    measured[8000] += 0.1
    with pytest.warns(rf.RestorationWarning, match="may be an echo"):
        restore(measured)
    with pytest.warns(rf.RestorationWarning) as caught:
        restore([measured, gaussian(measured.size, 0)], method=method)
    said = " ".join(str(each.message) for each in caught)
    assert "No decay" in said
    assert "echo" not in said
    assert "Nothing was restored" not in said


def test_the_papers_method_is_warned_of_lost_samples():
    recording = signal(np.delete(LONG_RECORDING, slice(22000, 22128)))
    with pytest.warns(rf.RestorationWarning) as caught:
        rf.deconvolve(
            recording,
            signal(LONG_SWEEP),
            n_samples=2000,
            method=rf.Paper(steps=2),
        )
    assert any("were lost" in str(each.message) for each in caught)
