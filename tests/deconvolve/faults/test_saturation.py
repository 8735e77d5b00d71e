"""A recorder that saturates softly."""

import numpy as np
import pytest
from recordings import (
    LONG_EXCITATIONS,
    TRUTH,
    any_excitation,
    assert_mended_closely,
)
from rooms import record


@any_excitation
@pytest.mark.parametrize("sides", ["both", "one"])
def test_saturation(name, sides):
    clean = record(LONG_EXCITATIONS[name], TRUTH)
    knee = np.abs(clean).max() / 2
    bent = np.where(
        (clean > 0) | (sides == "both"), knee * np.tanh(clean / knee), clean
    )
    found = assert_mended_closely(bent, LONG_EXCITATIONS[name])
    assert list(found) == ["saturation"]
    loss_db = 20 * np.log10(np.ptp(clean) / np.ptp(bent))
    assert found["saturation"].size == pytest.approx(loss_db, abs=1)
