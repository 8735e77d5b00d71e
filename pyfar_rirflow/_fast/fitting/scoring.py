"""Fisher scoring of the decay parameters on block energies."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.blocks import TINY_POWER, Blocks
from pyfar_rirflow._fast.fitting.decay import (
    LEVEL,
    N_PARAMETERS,
    NOISE,
    RATE,
    Decay,
)
from pyfar_rirflow._fast.fitting.hyperprior import Hyperprior

# Blocks beyond four standard deviations lose their weight.
_OUTLIER_DEVIANCE = 16
_CONVERGED_GAIN = 0.02  # in log probability, for the worst band
_LOWER = np.tril_indices(N_PARAMETERS)
_LARGEST_STEP = np.array([2.0, 2.0, 2.0, 0.4, 0.4, 0.4, 2.0])


@dataclass(frozen=True)
class Objective:
    """The posterior of the decay parameters of a group of channels."""

    blocks: Blocks
    hyperprior: Hyperprior
    log_rate_range: tuple[Array | float, float]

    def block_precision(self, decay: Decay) -> Array:
        """Return how closely each block's log power should follow the model.

        Chance gives 2 / count. But no room is a sum of exponentials, least
        of all in its early part, and what counts is the slope near the floor.
        """
        signal = decay.variance(self.blocks.time)
        noise = decay.noise[..., None]
        early = 1.2 * np.exp(-self.blocks.time / 0.03)
        distant = 0.08 * np.minimum(np.log1p(signal / noise), 14)
        share = signal / (signal + noise)
        misfit = (0.3**2 + early**2 + distant**2) * share**2 + 0.05**2
        count = self.blocks.count
        return np.asarray(count / (2 + count * misfit))

    def loss(self, decay: Decay, precision: Array) -> Array:
        """Return each band's robust negative log-likelihood."""
        total = decay.variance(self.blocks.time) + decay.noise[..., None]
        deviance = _deviance(self.blocks.power / total, precision)
        return np.asarray(
            _OUTLIER_DEVIANCE
            / 2
            * np.arctan(deviance / _OUTLIER_DEVIANCE).sum(-1)
        )

    def band_variances(self, decay: Decay) -> Array:
        """Return each parameter's variance, without the neighbours' help."""
        _, curvature, links = self.linearise(
            decay, self.block_precision(decay)
        )
        diagonal = np.einsum("...ii->...i", curvature)
        diagonal[:, :-1] -= links
        diagonal[:, 1:] -= links
        return np.asarray(np.einsum("...ii->...i", np.linalg.inv(curvature)))

    def maximise(
        self,
        decay: Decay,
        n_steps: int,
        *,
        rough: bool = False,
        only: Array | bool = True,
    ) -> Decay:
        """Climb from `decay`; each channel stops when it has converged."""
        moving = np.full(len(decay.parameters), only)
        for index in range(n_steps):
            if not moving.any():
                break
            if index % 3 == 0:
                precision = self.block_precision(decay)
            gradient, curvature, links = self.linearise(
                decay, precision, rough=rough
            )
            np.einsum("...ii->...i", curvature)[...] += self._damping(
                decay, gradient
            )
            step = lapack.dpbsv(
                banded(curvature, links), gradient.ravel(), lower=1
            )[1].reshape(gradient.shape)
            excess = np.abs(step / _LARGEST_STEP).max(axis=-1, keepdims=True)
            step *= moving[:, None, None] / np.maximum(excess, 1)
            decay = self.bounded(decay.parameters + step, decay.has_slow)
            moving &= (step * gradient).sum(-1).max(-1) > _CONVERGED_GAIN
        return decay

    def _damping(self, decay: Decay, gradient: Array) -> Array:
        """Shorten steps in flat directions, and hold rates at their limits."""
        damping = np.zeros_like(gradient) + 0.3 / _LARGEST_STEP**2
        rates, push = (
            x[..., RATE:NOISE] for x in (decay.parameters, gradient)
        )
        lowest, highest = self.log_rate_range
        held = np.where(push < 0, rates <= lowest, rates >= highest)
        damping[..., RATE:NOISE] += 1e6 * held
        return np.asarray(damping)

    def bounded(self, parameters: Array, has_slow: Array) -> Decay:
        """Keep parameters within what the settings and precision allow."""
        rates = parameters[..., RATE + 1 : NOISE]
        np.clip(rates, *self.log_rate_range, out=rates)
        levels = parameters[..., LEVEL:RATE]
        np.clip(levels, np.log(TINY_POWER) - 20, 20, out=levels)
        noise = parameters[..., NOISE]
        np.clip(noise, np.log(TINY_POWER) - 5, 100, out=noise)
        return Decay(parameters, has_slow)

    def linearise(
        self, decay: Decay, precision: Array, *, rough: bool = False
    ) -> tuple[Array, Array, Array]:
        """Return the gradient, each band's curvature, and that of the links.

        ``rough`` fits logarithms and rejects nothing outright, which is
        biased but finds its way from afar.
        """
        time = self.blocks.time
        terms, noise = decay.terms(time), decay.noise[..., None]
        total = terms.sum(axis=-2) + noise
        jacobian = np.empty((*time.shape[:2], N_PARAMETERS, time.shape[-1]))
        shares = np.divide(
            terms, total[..., None, :], out=jacobian[..., LEVEL:RATE, :]
        )
        np.multiply(
            shares,
            -decay.rates[..., None] * time[..., None, :],
            out=jacobian[..., RATE:NOISE, :],
        )
        jacobian[..., NOISE, :] = noise / total

        ratio = self.blocks.power / total
        deviance = _deviance(ratio, precision)
        if rough:
            residual = np.log(ratio) + 1 / np.maximum(self.blocks.count, 1)
            weight = precision / (
                1 + precision * residual**2 / _OUTLIER_DEVIANCE
            )
        else:
            residual = ratio - 1
            weight = precision / (1 + (deviance / _OUTLIER_DEVIANCE) ** 2)
        weighted = jacobian * weight[..., None, :]
        gradient, curvature, links = self.hyperprior.linearise(decay)
        gradient += (weighted @ residual[..., None])[..., 0]
        curvature += weighted @ jacobian.swapaxes(-1, -2)
        return gradient, curvature, links


def _deviance(ratio: Array, precision: Array) -> Array:
    """Return the Gamma deviance, which is about chi-squared(1) by chance."""
    return np.asarray(2 * precision * (ratio - 1 - np.log(ratio)))


def banded(curvature: Array, links: Array) -> Array:
    """Store the Hessian of all channels as LAPACK's lower band matrix."""
    matrix = np.zeros((*curvature.shape[:-1], N_PARAMETERS + 1))
    rows, columns = _LOWER
    matrix[..., columns, rows - columns] = curvature[..., rows, columns]
    matrix[:, :-1, :, N_PARAMETERS] = -links
    return matrix.reshape(-1, N_PARAMETERS + 1).T
