"""Responses that were rounded to integers without dither."""

import numpy as np
import pytest
from responses import TRUTH, restore
from rooms import RATE, bandpass, barely_measured, edc_error, room, t30

import pyfar_rirflow as rf


def test_rounding_of_a_sparse_early_part_is_not_taken_for_truncation():
    truth = rf.synthetic.room(1.0, sampling_rate=RATE, seed=3).time[0]
    assert edc_error(restore(np.round(truth * 128) / 128), truth) < 2


@barely_measured
@pytest.mark.parametrize("rounding", [np.round, np.floor, np.trunc])
@pytest.mark.parametrize("bits", [8, 16])
def test_undithered_storage(bits, rounding):
    step = 2.0 ** (1 - bits)
    restored = restore(rounding(TRUTH / step) * step)
    assert t30(restored) == pytest.approx(t30(TRUTH), rel=0.1)
    assert edc_error(restored, TRUTH) < (3 if bits == 8 else 0.3)


def test_a_reverberation_lost_in_rounding_is_doubted():
    with pytest.warns(rf.RestorationWarning, match="as float"):
        restore(np.round(32 * TRUTH) / 32)


def test_rounding_of_a_dull_room_invents_no_slow_highs():
    truth = bandpass(TRUTH, 50, 1000) + 0.1 * room(0.15, 1.5, seed=4)
    restored = restore(np.round(2000 * truth) / 2000)
    assert edc_error(restored, truth, centres=(500, 4000)) < 2
