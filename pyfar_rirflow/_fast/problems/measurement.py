"""From recordings of a known excitation to a fitted `Room`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.analysis import Conditions, analyse_room
from pyfar_rirflow._fast.fitting.noise import KnownNoise
from pyfar_rirflow._fast.posterior.room import Room
from pyfar_rirflow._fast.problems.excitation import Excitation
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.transform.basis import BandBasis

NOT_CONVERGED = (
    "The deconvolution did not converge, so the result may hold errors above "
    "the noise. A longer excitation, or less clipping, will help."
)
_MAX_ROUNDS = 8


@dataclass
class Measurement:
    """One excitation, and what is known of how it was recorded.

    ``doubts`` collects what the solvers have to report.
    """

    excitation: Excitation
    basis: BandBasis
    settings: Fast
    n_recorded: int
    doubts: list[str] = field(default_factory=list)

    @property
    def is_cut_short(self) -> bool:
        """Whether the recording ends before the end of the response has."""
        needed = self.excitation.span[1] + self.basis.n_samples - 1
        return self.n_recorded < needed

    def fit(
        self,
        responses: Array,
        noise: Sequence[KnownNoise] | None = None,
        *,
        max_slopes: int = 2,
        observed: Array | None = None,
    ) -> Room:
        """Fit noisy responses; ``noise`` is that of the recordings."""
        excitation, basis = self.excitation, self.basis
        gain = excitation.noise_gain(basis)
        until: Array | float = np.inf
        if self.is_cut_short:
            arrival = (
                excitation.last_arrival(basis)
                if excitation.is_smooth
                else np.full(
                    basis.n_bands, np.dot(excitation.span, [0.7, 0.3])
                )
            )
            until = self.n_recorded - arrival
        conditions = Conditions(
            noise=noise and [known.scaled(gain) for known in noise],
            noise_colour=gain,
            observed=observed,
            observed_until=until,
        )
        slopes = min(max_slopes, self.settings.max_slopes)
        settings = replace(self.settings, max_slopes=slopes)
        responses = responses[:, : basis.n_samples]
        return analyse_room(responses, basis, settings, conditions)

    def noisy_response(
        self, recording: Array, usable: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the response in stationary noise, and the recording's rest.

        For an excitation with notches, or where only some samples are
        ``usable``, division leaves errors that look like a floor. Each round
        explains what stands above that floor, which then sinks, down to the
        real noise.
        """
        excitation, n_samples = self.excitation, self.basis.n_samples
        weight = np.ones(recording.size) if usable is None else usable

        def recorded(response: Array) -> Array:
            return excitation.convolve(response)[: recording.size]

        def divided(samples: Array) -> Array:
            return excitation.divide(weight * samples)[:n_samples]

        measured = noisy = divided(recording)
        mean, floor = np.zeros(n_samples), np.array(1e3)
        for _ in range(_MAX_ROUNDS):
            room = self.fit(noisy[None])
            level = np.log(room.fit.decay.noise * room.channels[0].scale ** 2)
            if np.quantile(floor - level, 0.75) < 0.3:
                break
            floor, smooth = level, room.smoother(0)
            system = LinearOperator(
                (n_samples, n_samples),
                lambda x, smooth=smooth: x - smooth(x - divided(recorded(x))),
                dtype=float,
            )
            mean, _ = gmres(
                system,
                smooth(measured),
                mean,
                rtol=1e-9,
                restart=12,
                maxiter=1,
            )
            noisy = mean + divided(recording - recorded(mean))
        else:
            if np.median(room.fit.decay.noise) > 1e-12:
                self.doubts.append(NOT_CONVERGED)
        return noisy, recording - recorded(mean)

    def recording_noise(self, room: Room, frequencies: Array) -> Array:
        """Return the noise variance of the recording of a one-channel room."""
        variance = room.fit.decay.noise[0] * room.channels[0].scale ** 2
        variance = variance / self.excitation.noise_gain(self.basis)
        octaves = np.log(np.maximum(frequencies, 1))
        centres = np.log(self.basis.centres)
        return np.asarray(
            np.exp(np.interp(octaves, centres, np.log(variance)))
        )
