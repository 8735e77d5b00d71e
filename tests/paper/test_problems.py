"""The five problems from end to end, on arrays."""

import dataclasses

import numpy as np
import pyfar as pf
import pytest
from scipy.signal import fftconvolve

from pyfar_rirflow import _paper, metrics, synthetic
from pyfar_rirflow._findings.messages import RestorationWarning
from pyfar_rirflow._paper import Paper, problems, refinement

RATE = 8000
ROOM = synthetic.room(0.25, duration=0.3, sampling_rate=RATE, seed=0)
X = ROOM.time[0]
SWEEP = pf.signals.exponential_sweep_time(
    2000, (20, 4000), sampling_rate=RATE
).time[0]
CLEAN = fftconvolve(SWEEP, X)


def options(noise_rms, steps=300, rate=RATE, **settings):
    return {
        "sampling_rate": rate,
        "noise_rms": noise_rms,
        "settings": Paper(steps=steps, **settings),
        "rng": np.random.default_rng(0),
    }


def with_noise(samples, sigma):
    return samples + np.random.default_rng(1).normal(0, sigma, samples.size)


def mean_edc_error(samples):
    return metrics.edc_error(pf.Signal(samples, RATE), ROOM).freq.mean()


def test_denoise_removes_the_floor_and_keeps_the_start():
    y = with_noise(X, 1e-3)
    x = _paper.denoise(y, **options(1e-3, steps=1000))
    assert mean_edc_error(x) < 0.4 * mean_edc_error(y)
    assert np.std(x[-400:]) < 0.25 * np.std(y[-400:])
    assert x[:300] == pytest.approx(X[:300], abs=6e-3)


def test_inpaint_ignores_and_fills_the_gap():
    observed = (np.arange(X.size) < 500) | (np.arange(X.size) >= 900)
    x = _paper.inpaint(np.where(observed, X, 1e6), observed, **options(1e-7))
    assert x[observed] == pytest.approx(X[observed], abs=1e-6)
    level = 20 * np.log10(np.std(x[~observed]) / np.std(X[~observed]))
    assert abs(level) < 3


@pytest.mark.parametrize("n_recorded", [3600, CLEAN.size, 6000])
def test_deconvolve_takes_a_recording_of_any_length(n_recorded):
    y = with_noise(np.pad(CLEAN, (0, 2000))[:n_recorded], 0.01)
    x = _paper.deconvolve(y, SWEEP, X.size, **options(0.01))
    assert mean_edc_error(x) < 1.5
    assert np.corrcoef(x, X)[0, 1] > 0.95


@pytest.mark.slow
def test_robust_deconvolution_withstands_clicks():
    y = with_noise(CLEAN, 0.01)
    y[100::400] += 1
    plain, robust = (
        solve(
            y,
            SWEEP,
            X.size,
            **options(0.01, reverberation_time_range=(0.25, 0.25)),
        )
        for solve in (_paper.deconvolve, _paper.deconvolve_robust)
    )
    assert mean_edc_error(robust) < 0.5 * mean_edc_error(plain)


def huber_loss(monkeypatch, noise, level, estimated, **settings):
    """Return the sigma and the b that the robust deconvolution settles on."""
    monkeypatch.setattr(problems, "_deconvolve", lambda *given: given[:2])
    sweep = pf.signals.exponential_sweep_time(
        noise.size - X.size + 1, (20, 4000), sampling_rate=RATE
    ).time[0]
    scaled, loss = _paper.deconvolve_robust(
        fftconvolve(sweep, X) + noise,
        sweep,
        X.size,
        noise_is_estimated=estimated,
        **options(level, **settings),
    )
    found = np.array([loss.sigma, loss.sigma**2 / loss.delta])
    return found * scaled.recording_unit


@pytest.mark.parametrize("b", [0.007, 0.01])
@pytest.mark.parametrize("told", ["sigma", "b", "neither"])
def test_gaussian_and_laplacian_noise_are_told_apart(monkeypatch, b, told):
    rng = np.random.default_rng(2)
    noise = rng.normal(0, 0.01, 12000) + rng.laplace(0, b, 12000)
    found = huber_loss(
        monkeypatch,
        noise,
        0.01 if told == "sigma" else noise.std(),
        estimated=told != "sigma",
        laplace_scale=b if told == "b" else None,
    )
    assert found == pytest.approx([0.01, b], rel=0.15)


def test_gaussian_noise_stays_gaussian(monkeypatch):
    noise = np.random.default_rng(2).normal(0, 0.01, 12000)
    sigma, b = huber_loss(monkeypatch, noise, 0.01, estimated=True)
    assert sigma == pytest.approx(0.01, rel=0.1)
    assert sigma**2 / b > 2.5 * 0.01  # the loss is l2 for 99 % of the noise


def test_clicks_leave_a_gaussian_part(monkeypatch):
    noise = np.random.default_rng(2).normal(0, 0.01, 12000)
    noise[100::400] += 1
    sigma, _ = huber_loss(monkeypatch, noise, 0.01, estimated=True)
    assert 0.004 < sigma <= 0.01


@pytest.mark.slow
def test_clipped_deconvolution_recovers_the_level():
    limits = (0.3 * CLEAN.min(), 0.4 * CLEAN.max())
    y = with_noise(np.clip(CLEAN, *limits), 0.01)
    x = _paper.deconvolve_clipped(y, SWEEP, X.size, limits, **options(0.01))
    assert mean_edc_error(x) < 1.5
    assert x @ X / (X @ X) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings(
    "ignore:In most bands"
)  # so few steps leave a floor
@pytest.mark.parametrize("scale", [2.0**-30, 2.0**31])
def test_results_follow_the_scale(scale):
    def run(s):
        y, level = s * with_noise(CLEAN, 0.01), s * 0.5 * CLEAN.max()
        given = (SWEEP * s**2, X.size)
        clipped = (np.clip(y, -level, level), *given, (-level, level))
        robust = options(s / 100, 5, laplace_scale=s / 100)
        return np.array(
            [
                _paper.denoise(s * X, **options(s / 100, 5)) / s,
                _paper.inpaint(s * X, X < 0.1, **options(s / 100, 5)) / s,
                _paper.deconvolve(y, *given, **options(s / 100, 5)) * s,
                _paper.deconvolve_robust(y, *given, **robust) * s,
                _paper.deconvolve_clipped(*clipped, **options(s / 100, 5)) * s,
            ]
        )

    np.testing.assert_allclose(run(scale), run(1.0), atol=1e-9)


def test_another_sampling_rate():
    room = synthetic.room(0.15, sampling_rate=44100, seed=0)
    y = with_noise(room.time[0], 1e-3)
    x = _paper.denoise(y, **options(1e-3, rate=44100))
    before, after = (
        metrics.edc_error(pf.Signal(s, 44100), room).freq.mean()
        for s in (y, x)
    )
    assert after < 0.6 * before


def test_silence_stays_silent():
    assert not _paper.denoise(0 * X, **options(1)).any()
    assert not _paper.deconvolve_robust(
        0 * CLEAN, SWEEP, 99, **options(1)
    ).any()


def test_warns_of_a_late_onset():
    with pytest.warns(RestorationWarning, match="starts after 105 ms"):
        _paper.denoise(np.pad(X, (800, 0)), **options(1e-3, 10))


@pytest.mark.parametrize(
    ("limits", "word"), [((0.05, 0.1), "slow"), ((2, 3), "fast")]
)
def test_warns_of_a_decay_beyond_the_grid(limits, word):
    with pytest.warns(RestorationWarning, match=f"as {word} as the prior"):
        _paper.denoise(X, **options(1e-6, reverberation_time_range=limits))


@pytest.mark.filterwarnings("ignore:In most bands")
def test_warns_when_the_solver_gives_up(monkeypatch):
    monkeypatch.setattr(refinement, "_MAX_CG_ITERATIONS", 1)
    with pytest.warns(
        RestorationWarning, match="did not converge in 10 of 10"
    ):
        _paper.deconvolve(CLEAN, SWEEP, X.size, **options(0.01, 10))


@pytest.mark.filterwarnings("ignore:In most bands")
def test_warns_of_bands_that_are_made_up():
    with pytest.warns(RestorationWarning, match="stops before .* 1995 Hz"):
        _paper.deconvolve(CLEAN[:2100], SWEEP, 2000, **options(0.01, 30))
    low = pf.signals.exponential_sweep_time(
        2000, (20, 1200), sampling_rate=RATE
    ).time[0]
    with pytest.warns(
        RestorationWarning, match="reaches the octaves at 1995 Hz"
    ):
        _paper.deconvolve(
            fftconvolve(low, X), low, X.size, **options(0.01, 30)
        )


def test_settings_are_frozen_and_hashable():
    settings = Paper(steps=np.int64(1000), frequency_range=[125, 16000])
    assert {settings} == {Paper()}
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.steps = 3


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("steps", 1, ValueError),
        ("steps", 10.5, TypeError),
        ("gamma", 1.1, ValueError),
        ("frequency_range", (2000, 125), ValueError),
        ("frequency_range", 125, TypeError),
        ("reverberation_time_range", (0, 1), ValueError),
        ("zeta", np.nan, ValueError),
        ("laplace_scale", 0, ValueError),
    ],
)
def test_settings_refuse(name, value, kind):
    with pytest.raises(kind, match=name):
        Paper(**{name: value})
