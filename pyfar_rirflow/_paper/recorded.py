"""The refinement by conjugate gradients, for the three deconvolutions."""

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.fidelity import Fidelity
from pyfar_rirflow._paper.solvers import Solver

_MAX_PASSES = 50


class Recording:
    """A measurement of H x, under any fidelity.

    ``mode_tolerance`` is relative to the spread of the posterior.
    ``draw_tolerance`` is relative to nu, the noise that the flow adds next.
    """

    def __init__(
        self,
        solver: Solver,
        fidelity: Fidelity,
        start: Array,
        mode_tolerance: float = 0.1,
        draw_tolerance: float = 0.01,
    ) -> None:
        self.n_samples = start.size
        self.n_unconverged = 0
        self._solver, self._fidelity, self._mode = solver, fidelity, start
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
        h, found = self._solver.convolution, True
        if not self._fidelity.is_quadratic:
            # The mode moves little from step to step: start at the last one.
            self._mode, found = self._solver.minimise(
                self._fidelity,
                estimate,
                nu,
                self._mode,
                self._mode_tolerance,
                _MAX_PASSES,
            )
        gradient, weights = self._fidelity.linearise(h(self._mode))

        # mu and kappa share their matrix, so one solve gives their sum. It is
        # solved for the distance from a draw of the prior, which is already
        # the answer wherever the recording says nothing.
        epsilon_1 = rng.standard_normal(h.n_input)
        epsilon_2 = rng.standard_normal(h.n_output)
        prior_draw = estimate + gamma * nu * epsilon_1
        pull = weights * h(self._mode - prior_draw) - gradient
        pull += gamma * np.sqrt(weights) * epsilon_2
        negligible = (self._draw_tolerance * nu) ** 2 * self.n_samples
        correction, solved = self._solver.solve(
            weights, nu, h.adjoint(pull), max_error=negligible
        )
        self.n_unconverged += not (found and solved)
        return prior_draw + correction
