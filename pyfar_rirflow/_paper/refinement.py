"""Step 2 of Algorithm 1: refine the denoiser's estimate with the measurement.

The fidelity F_y is the negative log-likelihood of the measurement y. With W as
its diagonal weights at mu, the refined estimate is mu + gamma kappa, where

    mu = argmin over x of F_y(H x) + |x - estimate|² / (2 nu²),
    kappa ~ N(0, Sigma),    Sigma⁻¹ = I / nu² + Hᵀ W H.

Denoising and inpainting have a closed form. The three deconvolutions use
conjugate gradients (CG), and differ only in their fidelity.

All arrays have the shape (sample,). Responses (x, mu, ``estimate``) and
recordings (y, u = H x) are scaled to a peak of about 1.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.operators import Convolution, Mask, SmoothClip

# The paper leaves the limits of the solvers open. They are chosen by hand.
_MAX_CG_ITERATIONS = 300  # per linear system
_MAX_PROXIMAL_PASSES = 50  # linear systems per search for mu
_MAX_PROXIMAL_HALVINGS = 20  # of a step that raises the objective
# This share of the largest power keeps the preconditioner positive.
_LEAST_CIRCULANT_POWER = 1e-12
# With the right sigma, the objective is of the order of the number of samples.
# Where it is this many times larger, sigma was given far too small, and the
# tolerance grows with the objective.
_UNDERSTATED_NOISE_RATIO = 50


class NoisyResponse:
    """The measurement y = x + n."""

    def __init__(self, y: Array, sigma: float) -> None:
        self.n_samples = y.size
        self._y = y
        self._sigma = sigma

    def refine(
        self,
        estimate: Array,
        nu: float,
        gamma: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return mu + gamma kappa; mu is a mean weighted by precision."""
        weight_of_y = nu**2 / (nu**2 + self._sigma**2)
        mu = estimate + weight_of_y * (self._y - estimate)
        # Sigma is a multiple of I, so one draw stands for both of the paper's
        # epsilon_1 and epsilon_2.
        deviation = self._sigma * math.sqrt(weight_of_y)
        kappa = deviation * rng.standard_normal(self.n_samples)
        return mu + gamma * kappa


class MaskedResponse:
    """The measurement y = M x + n."""

    def __init__(self, y: Array, mask: Mask, sigma: float) -> None:
        self.n_samples = y.size
        self._data_precision = mask(np.full(y.size, sigma**-2))
        self._weighted_data = mask(y) / sigma**2

    def refine(
        self,
        estimate: Array,
        nu: float,
        gamma: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return mu + gamma kappa; in a gap, mu is the estimate."""
        variance = 1 / (nu**-2 + self._data_precision)
        mu = variance * (estimate / nu**2 + self._weighted_data)
        kappa = np.sqrt(variance) * rng.standard_normal(self.n_samples)
        return mu + gamma * kappa


class ConvolvedResponse:
    """A recording of H x, under any fidelity.

    The first search for mu begins at the response ``start``.
    ``mode_tolerance`` is relative to the spread of the posterior.
    ``draw_tolerance`` is relative to nu, the noise that the flow adds next.
    ``n_unconverged`` counts the refinements in which a solver gave up.
    """

    def __init__(
        self,
        solver: "ProximalSolver",
        fidelity: "Fidelity",
        start: Array,
        mode_tolerance: float = 0.1,
        draw_tolerance: float = 0.01,
    ) -> None:
        self.n_samples = start.size
        self.n_unconverged = 0
        self._solver = solver
        self._fidelity = fidelity
        self._mode = start
        self._mode_tolerance = mode_tolerance
        self._draw_tolerance = draw_tolerance

    def refine(
        self,
        estimate: Array,
        nu: float,
        gamma: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return mu + gamma kappa of the Gaussian fitted at the mode."""
        h = self._solver.convolution
        # A quadratic fidelity equals its quadratic model at any point, so it
        # needs no search for the mode.
        found_mode = True
        if not self._fidelity.is_quadratic:
            # The mode moves little from step to step: start at the last one.
            self._mode, found_mode = self._solver.minimise(
                self._fidelity,
                estimate,
                nu,
                self._mode,
                self._mode_tolerance,
                _MAX_PROXIMAL_PASSES,
            )
        gradient, w = self._fidelity.linearise(h(self._mode))

        # mu and kappa share their matrix, so one solve gives their sum. It is
        # solved for the distance from a draw of the prior, which is already
        # the answer wherever the recording says nothing.
        epsilon_1 = rng.standard_normal(h.n_input)
        epsilon_2 = rng.standard_normal(h.n_output)
        prior_draw = estimate + gamma * nu * epsilon_1
        weighted_residual = w * h(self._mode - prior_draw) - gradient
        weighted_residual += gamma * np.sqrt(w) * epsilon_2
        negligible = (self._draw_tolerance * nu) ** 2 * self.n_samples
        correction, solved = self._solver.solve(
            w, nu, h.adjoint(weighted_residual), max_error=negligible
        )
        if not (found_mode and solved):
            self.n_unconverged += 1
        return prior_draw + correction


class Fidelity(Protocol):
    """F_y as a function of u = H x, with a quadratic model at any point."""

    is_quadratic: ClassVar[bool]

    def cost(self, u: Array) -> float:
        """Return F_y."""

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and the diagonal of W at ``u``."""


@dataclass(frozen=True)
class Squared:
    """The fidelity for Gaussian noise."""

    y: Array
    sigma: float
    is_quadratic: ClassVar[bool] = True

    def cost(self, u: Array) -> float:
        """Return |u - y|² / (2 sigma²)."""
        return float(np.sum((u - self.y) ** 2)) / (2 * self.sigma**2)

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and the constant weights 1 / sigma²."""
        gradient = (u - self.y) / self.sigma**2
        return gradient, np.full(u.size, self.sigma**-2)


@dataclass(frozen=True)
class Huber:
    """The fidelity for Gaussian noise plus Laplacian noise of the scale b.

    It is quadratic in the residual r = u - y up to |r| = delta = sigma² / b,
    and linear beyond.
    """

    y: Array
    sigma: float
    delta: float
    is_quadratic: ClassVar[bool] = False

    def cost(self, u: Array) -> float:
        """Return the Huber loss, divided by sigma²."""
        magnitude = np.abs(u - self.y)
        inner = np.minimum(magnitude, self.delta)
        return float(inner @ (magnitude - inner / 2)) / self.sigma**2

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and the weights min(1 / sigma², 1 / (b |r|))."""
        r = u - self.y
        w = self.sigma**-2 / np.maximum(np.abs(r) / self.delta, 1)
        return w * r, w


@dataclass(frozen=True)
class Clipped:
    """The fidelity for Gaussian noise after a smooth clip C."""

    y: Array
    sigma: float
    clip: SmoothClip
    is_quadratic: ClassVar[bool] = False

    def cost(self, u: Array) -> float:
        """Return |C(u) - y|² / (2 sigma²)."""
        return Squared(self.y, self.sigma).cost(self.clip(u))

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient and the Gauss-Newton weights C'(u)² / sigma²."""
        slope = self.clip.slope(u) / self.sigma
        gradient = slope * (self.clip(u) - self.y) / self.sigma
        return gradient, slope**2


class ProximalSolver:
    """Finds mu, and solves with Sigma⁻¹, for one convolution H."""

    def __init__(self, convolution: Convolution) -> None:
        self.convolution = convolution
        # HᵀH is (nearly) Toeplitz, and the closest circulant matrix is the
        # preconditioner. That matrix has the excitation's autocorrelation,
        # tapered by a triangle and wrapped round.
        n = convolution.n_input
        power = np.abs(convolution.spectrum) ** 2
        autocorrelation = fft.irfft(power, convolution.n_fft)[:n]
        tapered = autocorrelation * (1 - np.arange(n) / n)
        self._n_fft = fft.next_fast_len(n, real=True)
        circulant = 2 * fft.rfft(tapered, self._n_fft).real - tapered[0]
        least = _LEAST_CIRCULANT_POWER * circulant.max()
        self._circulant_power = np.maximum(circulant, least)

    def solve(
        self,
        w: Array,
        nu: float,
        rhs: Array,
        *,
        max_norm: float = 0.0,
        max_error: float = 0.0,
    ) -> tuple[Array, bool]:
        """Solve Sigma⁻¹ x = rhs by preconditioned CG; tell if it converged.

        ``w`` is the diagonal of W, (n_output,). The preconditioned residual e
        estimates the error of x. CG starts from zero, and stops when
        eᵀ Sigma⁻¹ e <= ``max_norm`` or eᵀe <= ``max_error``.
        """
        h = self.convolution
        preconditioner = 1 / (nu**-2 + w.mean() * self._circulant_power)
        x = np.zeros(rhs.size)
        direction = np.zeros(rhs.size)
        residual = rhs.copy()
        previous_norm = 1.0
        for iteration in range(_MAX_CG_ITERATIONS):
            spectrum = fft.rfft(residual, self._n_fft) * preconditioner
            e = fft.irfft(spectrum, self._n_fft)[: rhs.size]
            norm = float(residual @ e)
            is_small = norm <= max_norm or e @ e <= max_error
            if norm <= 0 or (is_small and iteration > 0):
                return x, True
            direction = e + norm / previous_norm * direction
            product = direction / nu**2 + h.adjoint(w * h(direction))
            step_length = norm / (direction @ product)
            x += step_length * direction
            residual -= step_length * product
            previous_norm = norm
        return x, False

    def minimise(
        self,
        fidelity: Fidelity,
        estimate: Array,
        nu: float,
        start: Array,
        tolerance: float,
        max_passes: int,
    ) -> tuple[Array, bool]:
        """Search for mu from the response ``start``; tell if it was reached.

        Each pass solves the fidelity's quadratic model. That is iteratively
        reweighted least squares for the Huber loss, and Gauss-Newton for the
        clip. The search ends with a step under ``tolerance``, in standard
        deviations of the posterior.
        """
        h = self.convolution

        def objective(x: Array, u: Array) -> float:
            return fidelity.cost(u) + Squared(estimate, nu).cost(x)

        x = start
        u = h(start)
        value = objective(x, u)
        for _ in range(max_passes):
            gradient, w = fidelity.linearise(u)
            descent = (estimate - x) / nu**2 - h.adjoint(gradient)
            scale = max(x.size, value / _UNDERSTATED_NOISE_RATIO)
            negligible = tolerance**2 * scale
            x_step, _ = self.solve(w, nu, descent, max_norm=negligible)
            u_step = h(x_step)
            # A full step can overshoot where it carries samples over the clip.
            for _ in range(_MAX_PROXIMAL_HALVINGS):
                decrease = value - objective(x + x_step, u + u_step)
                if decrease >= 0:
                    x = x + x_step
                    u = u + u_step
                    value -= decrease
                    break
                x_step = x_step / 2
                u_step = u_step / 2
            if 2 * decrease <= negligible:
                return x, True
        return x, False
