"""How a result differs from its source, as far as a header tells of it."""

import re
from dataclasses import dataclass

# With these words, `finish` and `split` tell in a comment where they have cut.
_TRIMMED_MS = re.compile(r"\(finish\): the first ([\d.]+) ms were cut")
_TAKE_START_SAMPLE = re.compile(r"cut from [\d.]+ s \(sample (\d+)\)")


@dataclass(frozen=True, kw_only=True)
class Edit:
    """What has become of the samples of an audio file.

    Attributes
    ----------
    channels
        For each channel of the result, its channel in the source. It is
        ``None`` if that is not known.
    start
        The seconds of the source that lie before the result's first sample.
    old_n_channels, old_rate
        Of the source; the rate is in Hz.
    n_channels, rate, bits
        Of the result.
    keeps_times
        Whether each sample is at its old place, and none is gone or new.
    """

    channels: list[int] | None
    start: float
    old_n_channels: int
    old_rate: int
    n_channels: int
    rate: int
    bits: int
    keeps_times: bool

    @property
    def keeps_channels(self) -> bool:
        """Whether the result has all channels, in their old order."""
        return self.channels == list(range(self.old_n_channels))

    def time_stamp(self, count: int, old_rate: float, rate: float) -> int:
        """Convert the source's start in samples to the result's start."""
        return round((count / old_rate + self.start) * rate)


def seconds_cut(old_comment: str, comment: str, old_rate: float) -> float:
    """Return how much was cut off the start since the comment was the old one.

    The comment is all that a function in ``batch`` tells of its work.
    """

    def added(pattern: re.Pattern[str]) -> float:
        n_old = len(pattern.findall(old_comment))
        return sum(map(float, pattern.findall(comment)[n_old:]))

    return added(_TRIMMED_MS) / 1000 + added(_TAKE_START_SAMPLE) / old_rate
