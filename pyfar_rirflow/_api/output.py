"""What a restored ``Signal`` is like, apart from its samples."""

import math
from dataclasses import dataclass

import numpy as np
import pyfar as pf

from pyfar_rirflow._core.findings import channel_name
from pyfar_rirflow._core.types import Array


@dataclass(frozen=True)
class Output:
    """Its shape and rate, the input's comment, and the action in words."""

    cshape: tuple[int, ...]
    n_samples: int
    sampling_rate: float
    fft_norm: str
    comment: str
    action: str

    @property
    def n_channels(self) -> int:
        """The number of all channels."""
        return math.prod(self.cshape)

    @property
    def channel_names(self) -> Array:
        """Each channel's index into the cshape, as tables write it."""
        return np.array(list(map(channel_name, np.ndindex(self.cshape))))

    def zeros(self) -> Array:
        """Return silent samples, (channel, sample)."""
        return np.zeros((self.n_channels, self.n_samples))

    def signal(self, samples: Array, comment: str) -> pf.Signal:
        """Wrap samples of the shape (..., channel, sample)."""
        return pf.Signal(
            samples.reshape(*samples.shape[:-2], *self.cshape, self.n_samples),
            self.sampling_rate,
            fft_norm=self.fft_norm,
            comment=comment,
        )
