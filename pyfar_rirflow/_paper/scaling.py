"""Units in which recording and response both peak at about 1."""

import math
from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._paper.operators import Convolution, SmoothClip
from pyfar_rirflow._paper.solvers import Solver

# This keeps the noise in unexcited bands from passing for the peak of the
# response.
_RIDGE = 1e-4
# A lower noise level would ask more of the solvers than float64 has.
_LEAST_NOISE = 1e-7
# Huber's threshold for 95 % efficiency, in standard deviations.
HUBER_CONSTANT = 1.345


def peak(samples: Array) -> float:
    """Return the largest magnitude, or 1 for silence."""
    return float(np.abs(samples).max()) or 1.0


@dataclass(frozen=True)
class ScaledRecording:
    """A deconvolution in the units that nu and zeta assume."""

    y: Array
    solver: Solver
    division: Array  # a first guess at the response
    recording_unit: float
    response_unit: float

    @classmethod
    def of(
        cls, y: Array, excitation: Array, n_samples: int
    ) -> "ScaledRecording":
        """Scale a recording, less its end if no response can reach that."""
        y = y[: excitation.size + n_samples - 1]
        if not excitation[: y.size].any():
            raise ValueError(
                "system_input is silent for as long as system_output lasts. "
                "Pass the excitation that was played, and the whole recording."
            )
        recording_unit, excitation_unit = peak(y), peak(excitation)
        y, excitation = y / recording_unit, excitation / excitation_unit
        guess = Convolution(excitation, n_samples, y.size).divide(y, _RIDGE)
        gain = peak(guess)
        return cls(
            y,
            Solver(Convolution(gain * excitation, n_samples, y.size)),
            guess / gain,
            recording_unit,
            gain * recording_unit / excitation_unit,
        )

    def sigma(self, noise_rms: float) -> float:
        """Return a noise level in these units."""
        return max(noise_rms / self.recording_unit, _LEAST_NOISE)

    def clip(self, limits: tuple[float, float], zeta: float) -> SmoothClip:
        """Return the smooth clip in these units."""
        lower, upper = (limit / self.recording_unit for limit in limits)
        return SmoothClip(lower, upper, zeta)

    def noise_in(self, response: Array) -> Array | None:
        """Return a least-squares fit's residual, at the level of the noise.

        ``None`` if the fit has so many unknowns that it absorbs the noise.
        """
        share_left = 1 - response.size / self.y.size
        if share_left < 0.05:
            return None
        residual = self.y - self.solver.convolution(response)
        return np.asarray(residual / math.sqrt(share_left))
