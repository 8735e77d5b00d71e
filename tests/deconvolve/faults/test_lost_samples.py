"""Samples that the recorder lost or repeated."""

import numpy as np
import pytest
from recordings import (
    LONG_EXCITATIONS,
    LONG_RECORDING,
    LONG_SWEEP,
    TRUTH,
    assert_mended_closely,
    draw_and_notable_findings,
)
from rooms import bandpass, early_error, record, room


@pytest.mark.parametrize("lost", [1, 128, 1024, -1, -256])
@pytest.mark.parametrize("name", ["sweep", "noise"])
def test_lost_or_repeated_samples(name, lost):
    heard = record(LONG_EXCITATIONS[name], TRUTH)
    recording = np.concatenate([heard[:22000], heard[22000 + lost :]])
    found = assert_mended_closely(
        recording, LONG_EXCITATIONS[name], -25 if lost < 1000 else -12
    )
    assert found["lost samples"].size == lost
    assert found["lost samples"].time == pytest.approx(1.375, abs=0.02)


@pytest.mark.slow
def test_the_channels_of_a_recorder_share_its_lost_samples():
    other = room(0.4, 0.7, seed=2)
    pair = np.array([LONG_RECORDING, record(LONG_SWEEP, other, 10, seed=7)])
    responses, found = draw_and_notable_findings(
        np.delete(pair, slice(22000, 22128), axis=1)
    )
    assert found["lost samples"].channel == (1,)
    inner = (bandpass(x, 200, 6000) for x in (responses[1], other))
    assert early_error(*inner) < -10
