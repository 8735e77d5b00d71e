"""A recording with its excitation, on the way to the deconvolution."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding


@dataclass(frozen=True)
class Recording:
    """The channels that recorded one excitation.

    Attributes
    ----------
    period
        After this many samples, the division holds a periodic copy of the
        response.
    n_takes
        How many playbacks were averaged.
    """

    tracks: tuple[Track, ...]
    excitation: Excitation
    period: float = np.inf
    n_takes: int = 1

    @property
    def n_samples(self) -> int:
        """The length of the recording."""
        return int(self.tracks[0].samples.size)

    @cached_property
    def divided(self) -> list[Array]:
        """Each channel's plain division; negative lags lie at the end."""
        return [self.excitation.divide(x.samples) for x in self.tracks]

    @cached_property
    def clearest(self) -> int:
        """The channel whose response stands out most."""
        if len(self.tracks) == 1:
            return 0
        return int(np.argmax([np.ptp(x) / x.std() for x in self.divided]))

    def with_tracks(self, tracks: Iterable[Track]) -> "Recording":
        """Replace the channels, which may have another length."""
        changed = replace(self, tracks=tuple(tracks))
        if changed.n_samples > self.excitation.n_fft:
            return changed.resized()
        return changed

    def with_findings(self, *findings: Finding) -> "Recording":
        """Add findings to all channels."""
        return self.with_tracks(
            x.with_findings(*findings) for x in self.tracks
        )

    def resized(
        self, n_lags: int = 0, played: Array | None = None
    ) -> "Recording":
        """Make room for another number of lags, or replace the excitation."""
        old = self.excitation
        excitation = Excitation(
            old.samples if played is None else played,
            old.sampling_rate,
            self.n_samples,
            n_lags or old.n_lags,
            old.frequency_range,
        )
        return replace(self, excitation=excitation)
