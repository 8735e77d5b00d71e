"""Denoising: the response itself is observed, in noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.analysis import Conditions, analyse_room
from pyfar_rirflow._fast.fitting.decay import Decay
from pyfar_rirflow._fast.fitting.noise import known_noise
from pyfar_rirflow._fast.posterior.room import Room
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.transform.basis import band_basis


@dataclass(frozen=True)
class Denoised:
    """A `Solution` that is its room, cropped and limited in frequency."""

    room: Room
    n_samples: int
    noise_rms: Array
    gain: Array | None = None

    @property
    def removed_sounds(self) -> list[float]:
        """See `Solution`."""
        rate = self.room.basis.sampling_rate
        return [t for c in self.room.channels for t in c.removed_sounds(rate)]

    def draw(
        self, rng: np.random.Generator | None, decay: Decay | None = None
    ) -> Array:
        """See `Solution`."""
        return self.room.draw(rng, decay, self.gain)[:, : self.n_samples]


def denoise(
    samples: Array,
    sampling_rate: float,
    noise: Sequence[Array] | None,
    settings: Fast,
    measurements: Array | int = 0,
) -> Denoised:
    """Solve for a group of channels, (channel, sample).

    Channels with different labels in ``measurements`` stay independent.
    """
    basis = band_basis(samples.shape[1], sampling_rate)
    conditions = Conditions(
        noise=known_noise(noise, basis), measurements=measurements
    )
    room = analyse_room(samples, basis, settings, conditions)
    return Denoised(room, basis.n_samples, room.noise_rms())
