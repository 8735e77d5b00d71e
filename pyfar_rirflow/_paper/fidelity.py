"""The data terms F_y of the three deconvolutions, as functions of u = H x."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.operators import SmoothClip


class Fidelity(Protocol):
    """A negative log-likelihood, with a quadratic model at any point."""

    is_quadratic: ClassVar[bool]

    def cost(self, u: Array) -> float:
        """Return F_y."""

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and the diagonal weights W at ``u``."""


@dataclass(frozen=True)
class Squared:
    """Gaussian noise."""

    y: Array
    sigma: float
    is_quadratic: ClassVar[bool] = True

    def cost(self, u: Array) -> float:
        """Return |u - y|² / (2 sigma²)."""
        return float(np.sum((u - self.y) ** 2)) / (2 * self.sigma**2)

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and the constant weights."""
        return (u - self.y) / self.sigma**2, np.full(u.size, self.sigma**-2)


@dataclass(frozen=True)
class Huber:
    """Gaussian plus Laplacian noise of scale b, where delta = sigma² / b."""

    y: Array
    sigma: float
    delta: float
    is_quadratic: ClassVar[bool] = False

    def cost(self, u: Array) -> float:
        """Return the Huber loss over sigma²."""
        size = np.abs(u - self.y)
        inner = np.minimum(size, self.delta)
        return float(inner @ (size - inner / 2)) / self.sigma**2

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and the IRLS weights, 1 / (b |r|) past delta."""
        residual = u - self.y
        excess = np.maximum(np.abs(residual) / self.delta, 1)
        weights = self.sigma**-2 / excess
        return weights * residual, weights


@dataclass(frozen=True)
class Clipped:
    """Gaussian noise after a smooth clip."""

    y: Array
    sigma: float
    clip: SmoothClip
    is_quadratic: ClassVar[bool] = False

    def cost(self, u: Array) -> float:
        """Return |C(u) - y|² / (2 sigma²)."""
        return Squared(self.y, self.sigma).cost(self.clip(u))

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and Gauss-Newton weights: JᵀJ/sigma² = HᵀWH."""
        slope = self.clip.slope(u) / self.sigma
        return slope * (self.clip(u) - self.y) / self.sigma, slope**2
