"""Matrix-free solvers for F_y(H x) + |x - centre|² / (2 nu²)."""

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.fidelity import Fidelity, Squared
from pyfar_rirflow._paper.operators import Convolution

_MAX_CG_ITERATIONS = 300
_MAX_HALVINGS = 20


class Solver:
    """Solves with the precision I / nu² + Hᵀ W H of one convolution."""

    def __init__(self, convolution: Convolution) -> None:
        self.convolution = convolution
        # HᵀH is (nearly) Toeplitz. The closest circulant matrix has its
        # autocorrelation, tapered by a triangle and wrapped round.
        n = convolution.n_input
        power = np.abs(convolution.spectrum) ** 2
        lags = fft.irfft(power, convolution.n_fft)[:n] * (1 - np.arange(n) / n)
        self._n_fft = fft.next_fast_len(n, real=True)
        circulant = 2 * fft.rfft(lags, self._n_fft).real - lags[0]
        self._power = np.maximum(circulant, 1e-12 * circulant.max())

    def solve(
        self,
        weights: Array,
        nu: float,
        rhs: Array,
        *,
        max_norm: float = 0.0,
        max_error: float = 0.0,
    ) -> tuple[Array, bool]:
        """Run preconditioned CG from zero; also say whether it converged.

        It stops when the estimated error e has eᵀ(precision)e <= ``max_norm``
        or eᵀe <= ``max_error``.
        """
        h = self.convolution
        inverse = 1 / (nu**-2 + weights.mean() * self._power)
        x, direction = np.zeros((2, rhs.size))
        residual, previous_norm = rhs.copy(), 1.0
        for iteration in range(_MAX_CG_ITERATIONS):
            spectrum = fft.rfft(residual, self._n_fft) * inverse
            error = fft.irfft(spectrum, self._n_fft)[: rhs.size]
            norm = float(residual @ error)
            is_small = norm <= max_norm or error @ error <= max_error
            if norm <= 0 or (is_small and iteration > 0):
                return x, True
            direction = error + norm / previous_norm * direction
            image = direction / nu**2 + h.adjoint(weights * h(direction))
            length = norm / (direction @ image)
            x += length * direction
            residual -= length * image
            previous_norm = norm
        return x, False

    def minimise(
        self,
        fidelity: Fidelity,
        centre: Array,
        nu: float,
        start: Array,
        tolerance: float,
        max_passes: int,
    ) -> tuple[Array, bool]:
        """Return the proximal point, and whether it was reached.

        Each pass solves the fidelity's quadratic model: this is IRLS for the
        Huber loss and Gauss-Newton for the clip. ``tolerance`` is a step's
        size in standard deviations of the posterior.
        """
        h = self.convolution

        def objective(x: Array, u: Array) -> float:
            return fidelity.cost(u) + Squared(centre, nu).cost(x)

        x, u = start, h(start)
        value = objective(x, u)
        for _ in range(max_passes):
            gradient, weights = fidelity.linearise(u)
            descent = (centre - x) / nu**2 - h.adjoint(gradient)
            # The second term takes over if the noise was far understated.
            negligible = tolerance**2 * max(x.size, value / 50)
            step, _ = self.solve(weights, nu, descent, max_norm=negligible)
            image = h(step)
            # A full step can overshoot where it carries samples over the clip.
            for _ in range(_MAX_HALVINGS):
                gain = value - objective(x + step, u + image)
                if gain >= 0:
                    x, u, value = x + step, u + image, value - gain
                    break
                step, image = step / 2, image / 2
            if 2 * gain <= negligible:
                return x, True
        return x, False
