"""The conventional methods that restorations are compared with."""

import numpy as np
import pyfar as pf
import pytest
from scipy import optimize, special
from scipy.linalg import convolution_matrix

from pyfar_rirflow import baselines, metrics, synthetic
from pyfar_rirflow._findings.messages import RestorationWarning
from pyfar_rirflow._paper import likelihood

RATE = 4000
EXCITATION, TRUTH, NOISE = (
    np.random.default_rng(n).standard_normal(n) for n in (300, 80, 379)
)
H = convolution_matrix(EXCITATION, TRUTH.size)
Y = H @ TRUTH + 0.1 * NOISE
FITS = [baselines.l2, baselines.huber, baselines.l2_declip]


def signal_at_4_khz(samples, rate=RATE):
    return pf.Signal(np.array(samples), rate)


@pytest.mark.parametrize("bands", [False, True])
def test_truncshape_continues_the_decay(bands):
    clean = synthetic.room(0.8, sampling_rate=8000, n_channels=2, seed=0)
    noisy = synthetic.add_noise(clean, 45, seed=0)
    restored = baselines.truncshape(noisy, bands=bands, seed=0)
    before, after = (
        metrics.edc_error(s, clean).freq.mean() for s in (noisy, restored)
    )
    assert after < 0.3 * before
    np.testing.assert_allclose(
        restored.time[:, :2000], noisy.time[:, :2000], atol=1e-12
    )
    assert restored == baselines.truncshape(noisy, bands=bands, seed=0)


@pytest.mark.parametrize("bands", [False, True])
def test_truncshape_leaves_what_lundeby_cannot_handle(bands):
    noise = np.random.default_rng(0).standard_normal(8000)
    measured = signal_at_4_khz([[0 * noise], [noise]], 8000)
    with pytest.warns(
        RestorationWarning, match=r"failed for channel \[1, 0\]"
    ):
        restored = baselines.truncshape(measured, bands=bands)
    np.testing.assert_allclose(restored.time, measured.time, atol=1e-12)


def test_truncshape_survives_trailing_zeros():
    noisy = synthetic.add_noise(synthetic.room(0.3, seed=0), 40, seed=0)
    with pytest.warns(RestorationWarning, match="stay as measured"):
        baselines.truncshape(pf.dsp.pad_zeros(noisy, 20000))


@pytest.mark.parametrize("n_recorded", [379, 250])
def test_l2_is_the_least_squares_solution(n_recorded):
    y = Y[:n_recorded]
    response = baselines.l2(
        signal_at_4_khz(y), signal_at_4_khz(EXCITATION), n_samples=80
    )
    expected = np.linalg.lstsq(H[:n_recorded], y)[0]
    assert response.time[0] == pytest.approx(expected, abs=1e-4)


def test_huber_minimises_the_huber_loss():
    y = Y + 30 * (np.arange(Y.size) % 40 == 7)
    expected = optimize.minimize(
        lambda x: special.huber(0.2, H @ x - y).sum(),
        TRUTH,
        jac=lambda x: H.T @ np.clip(H @ x - y, -0.2, 0.2),
    ).x
    response = baselines.huber(
        signal_at_4_khz(y), signal_at_4_khz(EXCITATION), delta=0.2
    )
    assert response.time[0] == pytest.approx(expected, abs=1e-3)
    plain, robust = (
        np.std(
            fit(signal_at_4_khz(y), signal_at_4_khz(EXCITATION)).time[0]
            - TRUTH
        )
        for fit in FITS[:2]
    )
    assert robust < 0.2 * plain


@pytest.mark.parametrize("threshold", [None, 6])
def test_l2_declip_undoes_clipping(threshold):
    recording, excitation = (
        signal_at_4_khz(np.clip(Y, -6, 6)),
        signal_at_4_khz(EXCITATION),
    )
    response = baselines.l2_declip(recording, excitation, threshold=threshold)
    assert np.std(response.time[0] - TRUTH) < 0.03
    assert np.std(baselines.l2(recording, excitation).time[0] - TRUTH) > 0.3


@pytest.mark.parametrize("fit", FITS)
def test_channels_keep_their_shape_and_scale(fit):
    recording = signal_at_4_khz([[Y, 1e-9 * Y, 0 * Y]])
    recording.domain = "freq"
    response = fit(recording, signal_at_4_khz(2 * EXCITATION))
    assert (recording.domain, response.cshape) == ("freq", (1, 3))
    loud, quiet, dead = response.time[0]
    assert loud == pytest.approx(TRUTH / 2, abs=0.02)
    assert 1e9 * quiet == pytest.approx(loud, abs=1e-4)
    assert not dead.any()


def test_warns_when_the_solver_gives_up(monkeypatch):
    monkeypatch.setattr(likelihood, "_MAX_LIKELIHOOD_PASSES", 1)
    with pytest.warns(RestorationWarning, match="did not converge"):
        baselines.l2_declip(
            signal_at_4_khz(np.clip(Y, -6, 6)), signal_at_4_khz(EXCITATION)
        )


@pytest.mark.parametrize(
    ("excitation", "options", "message"),
    [
        (signal_at_4_khz(0 * EXCITATION), {}, "silent"),
        (signal_at_4_khz(EXCITATION, 8000), {}, "sampling rate"),
        (signal_at_4_khz([EXCITATION] * 2), {}, "broadcast"),
        (signal_at_4_khz(Y), {}, "Pass n_samples"),
        (signal_at_4_khz(EXCITATION), {"n_samples": 999}, "at most"),
        (signal_at_4_khz(EXCITATION), {"delta": -1}, "delta must be positive"),
    ],
)
def test_refuses(excitation, options, message):
    with pytest.raises(ValueError, match=message):
        baselines.huber(signal_at_4_khz(Y), excitation, **options)
