"""A response without a noise floor comes back as it was."""

import numpy as np
import pytest
from responses import MEASURED, TIMES, TRUTH, restore
from rooms import level, room


@pytest.mark.parametrize(
    "clean",
    [TRUTH, TRUTH[:4000], np.pad(TRUTH[:8000], (500, 8000)), room(0.05, 1)],
    ids=["simulated", "cropped", "padded", "dry"],
)
def test_a_clean_response_stays(clean):
    assert level(restore(clean) - clean) < level(clean) - 60


def test_a_restored_response_stays():
    once = restore(MEASURED)
    assert level(restore(once) - once) < level(once) - 60


def test_a_response_cropped_above_its_floor_stays():
    cropped = MEASURED[:3500]
    assert level(restore(cropped) - cropped) < level(cropped) - 35


def test_a_bare_impulse_stays():
    impulse = 1.0 * (TIMES == 0.125)
    np.testing.assert_allclose(restore(impulse), impulse, atol=1e-6)
