"""The denoiser and the sampler against the paper's equations."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

from pyfar_rirflow import synthetic
from pyfar_rirflow._dsp.octaves import octave_bank
from pyfar_rirflow._paper.refinement import NoisyResponse
from pyfar_rirflow._paper.sampler import (
    WienerDenoiser,
    block_edges,
    reverberation_time_grid,
    sample,
    vector_field,
)

RATE = 8000


def literal_denoiser(x, t, noise_variance, reverberation_times):
    k = np.arange(x.size)
    edc_observed = np.array([np.sum(x[m:] ** 2) for m in k])
    edc_signal = edc_observed - noise_variance * (x.size - k)
    log_likelihoods, betas = [], []
    for decay_rate in 6.9 / (reverberation_times * RATE):
        envelope = np.exp(-2 * decay_rate * k)
        psi = np.array([np.sum(envelope[m:]) for m in k])
        alpha_squared = np.sum(psi * edc_signal) / (t**2 * np.sum(psi**2))
        d = max(alpha_squared, 0) * envelope
        variance = t**2 * d + noise_variance
        log_likelihoods.append(norm.logpdf(x, 0, np.sqrt(variance)).sum())
        betas.append(t * d / variance)
    return softmax(log_likelihoods) @ np.array(betas) * x


def on_the_path(t, seconds, duration):
    room = synthetic.room(
        seconds, duration=duration, sampling_rate=RATE, seed=0
    )
    noise = np.random.default_rng(0).standard_normal(room.n_samples)
    return t * room.time[0] + (1 - t) * noise


@pytest.mark.parametrize("t", [0.1, 0.5, 0.9, 0.999])
def test_denoiser_equals_the_equations(t):
    x, bank = on_the_path(t, 0.1, 0.04), octave_bank(RATE)
    times = np.geomspace(0.05, 1, 7)
    expected = 0
    for taps in bank.taps:
        band = np.convolve(x, taps)[taps.size // 2 :][: x.size]
        noise_variance = (1 - t) ** 2 * np.sum(taps**2)
        expected += literal_denoiser(band, t, noise_variance, times)
    denoiser = WienerDenoiser(bank, times, RATE, np.arange(x.size + 1))
    assert denoiser(x, t) == pytest.approx(expected, abs=1e-10)
    velocity = vector_field(denoiser, x, t)
    assert velocity == pytest.approx((expected - x) / (1 - t), abs=1e-7)


@pytest.mark.parametrize("t", [0.9, 0.99, 0.9999])
def test_blocks_change_the_estimate_by_far_less_than_the_flow_noise(t):
    x, times = on_the_path(t, 0.5, 1), reverberation_time_grid(0.1, 3)
    exact, blocked = (
        WienerDenoiser(octave_bank(RATE), times, RATE, edges)(x, t)
        for edges in (np.arange(x.size + 1), block_edges(x.size, RATE, 0.1))
    )
    assert np.std(blocked - exact) < 0.03 * (1 - t)


def test_posterior_finds_the_reverberation_time():
    x, times = on_the_path(0.999, 0.5, 1), reverberation_time_grid(0.1, 3)
    edges = block_edges(x.size, RATE, 0.1)
    denoiser = WienerDenoiser(octave_bank(RATE), times, RATE, edges)
    assert not denoiser(x, 0).any()
    denoiser(x, 0.999)
    assert denoiser.weights @ times == pytest.approx([0.5] * 5, rel=0.15)


def test_sampler_draws_the_posterior_under_another_denoiser():
    # For a standard normal prior nu is exact, so gamma = 1 must be too.
    def denoiser(x, t):
        return t * x / (t**2 + (1 - t) ** 2)

    measurement, calls = NoisyResponse(np.full(50_000, 2.0), 0.5), []
    rng = np.random.default_rng(0)
    x = sample(denoiser, measurement, 20, 1, rng, lambda: calls.append(1))
    assert (x.mean(), x.var()) == pytest.approx((1.6, 0.2), rel=0.02)
    assert len(calls) == 20
