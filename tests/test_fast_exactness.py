"""The default method against dense linear algebra."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from rooms import gaussian, noisy, room
from scipy.optimize import nnls

from pyfar_rirflow._deconvolve.completion import minimise_nonnegative
from pyfar_rirflow._draw.posterior import group_posterior
from pyfar_rirflow._draw.wiener import fill_rest, joint_draw, wiener_draw
from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._fit.fit import fit_decays
from pyfar_rirflow._fit.levels import measure_blocks
from pyfar_rirflow._fit.likelihood import Linearised
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._fit.slopes import slow_probability
from pyfar_rirflow._fit.statistics import Statistics
from pyfar_rirflow._inpaint.conditioning import conditional_mean
from pyfar_rirflow._observe.observation import (
    observe_channel,
    observe_responses,
)


@pytest.mark.parametrize(
    ("n_samples", "rate"),
    [(80, 4000), (161, 8000), (5003, 44100), (30011, 48000), (9000, 192000)],
)
def test_synthesis_is_the_adjoint_and_the_inverse(n_samples, rate):
    basis = BandBasis(n_samples, rate)
    x, c = gaussian(n_samples, 0), gaussian(basis.size, 1)
    assert basis.analyse(x) @ c == pytest.approx(x @ basis.synthesise(c))
    np.testing.assert_allclose(
        basis.synthesise(basis.analyse(x)), x, atol=1e-12
    )


def test_a_tone_burst_lands_in_its_band_at_its_time():
    basis = BandBasis(16000, 16000)
    n = np.arange(16000)
    burst = np.sin(2 * np.pi * n * 1060 / 16000) * np.exp(
        -(((n - 5000) / 300) ** 2)
    )
    energy = basis.analyse(burst) ** 2
    band = basis.slices[np.abs(basis.centres - 1000).argmin()]
    near = np.abs(basis.positions[band] - 5000) < 600
    assert energy[band][near].sum() > 0.99 * energy.sum()


@pytest.fixture(scope="module")
def small():
    samples = noisy(room(0.06, 0.1, 4000), 3e-3)
    samples[:40] = gaussian(40, 5)  # no lead-in, which would be silenced
    observations = observe_responses(samples[None], 4000, [None], [None])
    fit = fit_decays(observations, Fast())
    return samples, group_posterior([0], observations, fit, samples.size)


def test_draws_have_the_dense_posteriors_mean_and_covariance(small):
    samples, fitted = small
    basis, channel = fitted.basis, fitted.channels[0]
    assert channel.has_floor.all()
    transform = basis.analyse(np.eye(samples.size))
    prior, noise = (
        transform * variance @ transform.T * channel.observation.scale**2
        for variance in (channel.signal_variance(), channel.noise_variance())
    )
    gain = np.linalg.solve(prior + noise, prior).T
    mean, covariance = gain @ samples, gain @ noise
    np.testing.assert_allclose(fitted.draw(None)[0], mean, atol=1e-9)

    rng = np.random.default_rng(0)
    draws = np.array([fitted.draw(rng)[0] for _ in range(2000)])
    spread = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(0) - mean) / spread).max() < 4.5 / 2000**0.5
    error = (np.cov(draws.T) - covariance) / np.outer(spread, spread)
    assert np.abs(error).max() < 6.5 / 2000**0.5


def test_the_joint_posterior_is_the_dense_one():
    correlation = np.array([[1, 0.9, -0.3], [0.9, 1, -0.2], [-0.3, -0.2, 1]])
    of_noise = np.array([[1, -0.4, 0], [-0.4, 1, 0.2], [0, 0.2, 1]])
    signal, noise = np.array([[2.0], [0.5], [9]]), np.array([[1.0], [3], [4]])
    observed = gaussian((3, 1), 0)

    def draw(normal):
        given = correlation, of_noise, observed, signal, noise, normal
        return joint_draw(*(values[None] for values in given))[0]

    prior = correlation * np.sqrt(signal * signal.T)
    floor = of_noise * np.sqrt(noise * noise.T)
    gain = prior @ np.linalg.inv(prior + floor)
    mean = draw(np.zeros((3, 1)))
    root = np.hstack([draw(unit[:, None]) - mean for unit in np.eye(3)])
    np.testing.assert_allclose(mean, gain @ observed)
    np.testing.assert_allclose(root @ root.T, prior - gain @ prior, atol=1e-7)


def test_a_gap_gets_the_dense_conditional_mean(small):
    samples, fitted = small
    basis = fitted.basis
    variance = fitted.channels[0].signal_variance() + 1e-6
    variance *= basis.spread(np.geomspace(10, 0.1, basis.n_bands))
    transform = basis.analyse(np.eye(samples.size))
    prior = transform * variance @ transform.T
    gap = np.zeros(samples.size, bool)
    gap[100:140] = gap[200:203] = True
    expected = prior[gap][:, ~gap] @ np.linalg.solve(
        prior[~gap][:, ~gap], samples[~gap]
    )
    found, _ = conditional_mean(basis, variance, samples, gap)
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


def test_the_declipping_solver_finds_the_penalised_minimum():
    matrix, target = gaussian((60, 20), 0), gaussian(60, 1)
    hessian = matrix.T @ matrix
    found = minimise_nonnegative(
        hessian.__matmul__, -matrix.T @ target, np.zeros(20), 100
    )
    slope = hessian @ found - matrix.T @ target
    np.testing.assert_allclose(slope[found > 0], 0, atol=1e-8)
    stiffness = -slope[found < 0] / found[found < 0]
    np.testing.assert_allclose(stiffness, stiffness[0], rtol=1e-6)
    # The same problem with a slack variable for each violated bound.
    weight = np.sqrt(stiffness[0]) * np.eye(20)
    system = np.block([[matrix, -matrix], [0 * weight, weight]])
    above, below = nnls(system, np.pad(target, (0, 20)))[0].reshape(2, 20)
    np.testing.assert_allclose(found, above - below, atol=1e-6)


def test_the_fits_jacobian_matches_finite_differences(small):
    fitted = small[1].channels[0].fit
    state, blocks = fitted.gaussians[1].state, fitted.scatter.blocks
    decay = replace(state.decay, echoes=np.array([[0.02, -2.0]]))
    found = Linearised(fitted.scatter, replace(state, decay=decay)).jacobian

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


def test_the_chance_of_a_slow_slope_is_the_sum_over_all_patterns():
    ratios, octaves = 2 * gaussian(6, 0), np.array([0, 1, 2, 2.3, 2.7, 9])
    statistics = Statistics(slow_odds=1 / 3, switch_length=5)
    prior, stays = np.array([0.75, 0.25]), np.exp(-np.diff(octaves) / 5)
    patterns = np.array(list(itertools.product([0, 1], repeat=6)))
    steps = stays * (np.diff(patterns) == 0)
    steps += (1 - stays) * prior[patterns[:, 1:]]
    weights = prior[patterns[:, 0]] * steps.prod(1) * np.exp(patterns @ ratios)
    np.testing.assert_allclose(
        slow_probability(ratios, 2**octaves, statistics),
        weights @ patterns / weights.sum(),
    )


def test_a_partly_observed_draw_has_the_spread_of_the_dense_posterior():
    # A band of four coefficients, of which one direction is cut out.
    rng, signal, noise, share = np.random.default_rng(0), 2.0, 0.5, 0.75
    seen = np.eye(4) - np.full((4, 4), 1 / 4)
    gain = signal * np.linalg.pinv((signal + noise) * seen)
    measured = seen @ [1.0, -2.0, 0.5, 3.0]

    observed = np.tile(measured / share**0.5, 20000)
    variances = np.full((2, observed.size), [[signal], [noise]])
    drawn = wiener_draw(
        observed, *variances, rng.standard_normal(observed.size)
    )
    fill_rest(
        np.eye(1),
        drawn[None],
        variances[:1],
        np.full((1, drawn.size), share),
        lambda *shape: rng.standard_normal(shape),
    )
    drawn = drawn.reshape(-1, 4)
    np.testing.assert_allclose(drawn.mean(axis=0), gain @ measured, atol=0.03)
    np.testing.assert_allclose(
        drawn.var(axis=0), signal * (1 - gain.diagonal()), rtol=0.04
    )
