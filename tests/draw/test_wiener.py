"""The Gaussian draws against dense linear algebra."""

import numpy as np
from rooms import gaussian
from small_fit import small_posterior

from pyfar_rirflow._draw.coherence import Correlations
from pyfar_rirflow._draw.wiener import fill_rest, joint_draw, wiener_draw


def test_draws_have_the_dense_posteriors_mean_and_covariance():
    samples, fitted = small_posterior()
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
    last = np.array([[1, 0.9, -0.3], [0.9, 1, -0.2], [-0.3, -0.2, 1]])
    faster = np.array([[1, -0.5, 0.1], [-0.5, 1, 0.4], [0.1, 0.4, 1]])
    of_noise = np.array([[1, -0.4, 0], [-0.4, 1, 0.2], [0, 0.2, 1]])
    room = Correlations(np.array([last, faster]), of_noise, np.array([0.7]))
    signal, noise = np.array([[2.0], [0.5], [9]]), np.array([[1.0], [3], [4]])
    observed = gaussian((3, 1), 0)

    def draw(normals):
        """Draw with three numbers for each slope, and three for the noise."""
        parts = iter(normals.reshape(3, 3))
        return joint_draw(
            room, observed, signal, noise, lambda *x: next(parts).reshape(x)
        )

    prior = (0.7 * last + 0.3 * faster) * np.sqrt(signal * signal.T)
    floor = of_noise * np.sqrt(noise * noise.T)
    gain = prior @ np.linalg.inv(prior + floor)
    mean = draw(np.zeros(9))
    root = np.hstack([draw(unit) - mean for unit in np.eye(9)])
    np.testing.assert_allclose(mean, gain @ observed)
    np.testing.assert_allclose(root @ root.T, prior - gain @ prior, atol=1e-7)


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
