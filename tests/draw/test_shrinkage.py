"""Correlation matrices from few coefficients, against their known truth."""

import numpy as np
from rooms import gaussian

from pyfar_rirflow._draw.shrinkage import normalised, shrunk


def errors(truth, n_coefficients, noise_ratio):
    """Return the errors of the plain estimate and of the shrunk one."""
    values, vectors = np.linalg.eigh(truth)
    shape = len(truth), n_coefficients
    y = vectors * np.sqrt(values.clip(0)) @ gaussian(shape, 0)
    y += noise_ratio**0.5 * gaussian(shape, 1)
    moment = y @ y.T / n_coefficients - noise_ratio * np.eye(len(truth))
    plain = normalised(moment)
    variance = np.full(truth.shape, (1 + noise_ratio) ** 2 / n_coefficients)
    result = shrunk(plain, variance, noise_ratio, 1e-6)
    assert np.linalg.eigvalsh(result).min() > 0
    np.testing.assert_array_equal(result.diagonal(), 1)
    return plain - truth, result - truth


def test_unrelated_channels_come_out_unrelated():
    plain, result = errors(np.eye(60), 30, 0.2)
    assert result.std() < plain.std() / 4


def test_neighbours_that_share_a_few_sounds_stay_alike():
    angles = np.linspace(0, np.pi, 60)
    truth = (1 + np.cos(angles - angles[:, None])) / 2
    _, result = errors(truth, 30, 0.3)
    assert np.abs(result.diagonal(1)).mean() < 0.07


def test_many_pairs_keep_their_own_correlation():
    truth = np.kron(np.eye(30), [[1, 0.7], [0.7, 1]])
    plain, result = errors(truth, 80, 0.1)
    assert abs(result[truth == 0.7].mean()) < 0.08
    assert result[truth == 0].std() < 1.1 * plain[truth == 0].std()


def test_a_single_pair_keeps_even_a_weak_correlation():
    plain, result = errors(np.array([[1, 0.2], [0.2, 1]]), 30, 0.1)
    np.testing.assert_allclose(result, plain, atol=1e-9)
