"""What each inverse problem returns for a group of channels."""

from typing import Protocol

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import Decay
from pyfar_rirflow._fast.posterior.room import Room


class Solution(Protocol):
    """A posterior of responses."""

    @property
    def room(self) -> Room:
        """The fitted model."""

    @property
    def noise_rms(self) -> Array:
        """The estimated noise of each measured channel."""

    @property
    def removed_sounds(self) -> list[float]:
        """When, in seconds, loud sounds were taken out of the responses."""

    def draw(
        self, rng: np.random.Generator | None, decay: Decay | None = None
    ) -> Array:
        """Draw (channel, sample), or return the mean without a generator.

        ``decay`` replaces the fitted parameters.
        """
