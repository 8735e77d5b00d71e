"""A recording with its excitation, on the way to the deconvolution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.excitation import Excitation


@dataclass(frozen=True, kw_only=True)
class Recording:
    """Channels that recorded one excitation; arrays are (channel, sample).

    Attributes
    ----------
    sides
        +1 or -1 at clipped samples, and 0 elsewhere.
    missing
        The samples that a dropout took.
    played
        The excitation, (sample,).
    n_lags
        How long a response must fit into the division.
    findings
        Those of each channel so far.
    period
        After this many samples, the division holds a ghost of the response.
    padding
        The samples that were put before a recording that started late.
    n_takes
        How many playbacks were averaged.
    """

    samples: Array
    sides: Array
    missing: Array
    played: Array
    sampling_rate: float
    frequency_range: tuple[float, float] | None
    n_lags: int
    findings: tuple[tuple[Finding, ...], ...]
    period: float = np.inf
    padding: int = 0
    n_takes: int = 1

    @property
    def n_samples(self) -> int:
        """The length of the recording."""
        return int(self.samples.shape[1])

    @cached_property
    def unusable(self) -> Array:
        """The samples that are clipped or missing."""
        return np.asarray((self.sides != 0) | self.missing)

    @cached_property
    def excitation(self) -> Excitation:
        """What was played, ready to divide by."""
        length = max(self.n_samples, self.played.size + self.n_lags - 1)
        return Excitation(
            self.played,
            self.sampling_rate,
            fft.next_fast_len(length, real=True),
            self.frequency_range,
        )

    @cached_property
    def divided(self) -> list[Array]:
        """Each channel's plain division; negative lags lie at the end."""
        return [self.excitation.divide(channel) for channel in self.samples]

    @cached_property
    def clearest(self) -> int:
        """The channel whose response stands out most."""
        if len(self.samples) == 1:
            return 0
        return int(np.argmax([np.ptp(x) / x.std() for x in self.divided]))

    def with_findings(
        self, *findings: Finding, channel: int | None = None
    ) -> "Recording":
        """Add findings to one channel, or to all."""
        if not findings:
            return self
        return replace(
            self,
            findings=tuple(
                (*own, *findings) if channel in (None, index) else own
                for index, own in enumerate(self.findings)
            ),
        )
