"""The levels of the blocks, and the derivative of their model."""

from dataclasses import replace

import numpy as np
import pytest
from rooms import gaussian
from small_fit import small_posterior

from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._fit.levels import measure_blocks
from pyfar_rirflow._fit.likelihood import Linearised
from pyfar_rirflow._observe.observation import observe_channel


def test_the_fits_jacobian_matches_finite_differences():
    fitted = small_posterior()[1].channels[0].fit
    state, blocks = fitted.gaussians[1].state, fitted.components.blocks
    decay = replace(state.decay, echoes=np.array([[0.02, -2.0]]))
    found = Linearised(fitted.components, replace(state, decay=decay)).jacobian

    def levels(step):
        moved = replace(decay, parameters=decay.parameters + step)
        moved = replace(state, decay=moved)
        return np.log(moved.signal(blocks) + moved.floor)

    for index, step in enumerate(3e-3 * np.eye(8)):
        expected = (levels(step) - levels(-step)) / 6e-3
        assert np.abs(expected).max() > 0.01
        np.testing.assert_allclose(found[..., index], expected, atol=2e-3)


def test_block_levels_are_unbiased_and_scatter_as_stated():
    basis, scores = BandBasis(4000, 8000), []
    for seed in range(40):
        observation = observe_channel(1e-3 * gaussian(4000, seed), basis)
        blocks = measure_blocks(replace(observation, onset=0))
        miss = blocks.level - np.log(1e-6 / observation.scale**2)
        scores.extend(
            (miss / np.sqrt(blocks.sampling_variance))[blocks.in_response]
        )
    assert np.mean(scores) == pytest.approx(0, abs=0.04)
    assert np.std(scores) == pytest.approx(1, abs=0.04)
