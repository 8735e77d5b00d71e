"""What was found in a measurement, as values and in words."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from pyfar_rirflow._findings.kinds import KINDS, Part
from pyfar_rirflow._findings.messages import Message, joined, listed, warn

# Findings that lie this close in time are one sound in several channels, since
# disturbances are searched for in frames of 50 ms.
_SAME_SOUND_SECONDS = 0.051
# ISO 3382 reads a decay curve down to -35 dB, and wants all else 10 dB lower.
_NEGLIGIBLE_SOUND_DB = -45


@dataclass(frozen=True)
class Finding:
    """Something that was found in a measurement.

    ``str(finding)`` says it in a sentence, with what was done about it. The
    :ref:`manual <findings>` lists the kinds, and the unit of each size.

    Attributes
    ----------
    kind : str
        Such as ``"hum"``, ``"echo"`` or ``"clipping"``.
    channel : tuple of int
        The index into the ``cshape``.
    time : float
        When it happens in seconds, or NaN.
    size : float
        How large it is, or NaN.
    frequencies : tuple of float
        Where it lies in Hz, if not everywhere.
    is_negligible : bool
        Whether it is too small to change a room parameter or to be heard. If
        so, no comment, report or plot mentions it.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 40, seed=2)
    >>> noisy.time[0, -4800] += 0.5
    >>> [finding.kind for finding in rf.posterior(noisy).findings]
    ['disturbance']
    """

    kind: str
    channel: tuple[int, ...] = ()
    time: float = math.nan
    size: float = math.nan
    frequencies: tuple[float, ...] = ()
    is_negligible: bool = False

    @property
    def is_warning(self) -> bool:
        """Whether it is a reason to doubt the result."""
        return bool(KINDS[self.kind].advice)

    def __str__(self) -> str:
        return str(_sentence([self]))


def is_negligible(share_db: float) -> bool:
    """Judge a sound by its share of the energy of the response."""
    return bool(share_db < _NEGLIGIBLE_SOUND_DB)


def doubts_everything(finding: Finding) -> bool:
    """Tell whether a finding puts the whole result in doubt, in all bands."""
    return KINDS[finding.kind].doubts == Part.WHOLE and not finding.frequencies


def of_channel(
    findings: Sequence[Finding], channel: tuple[int, ...]
) -> list[Finding]:
    """Give findings their channel, and drop the symptoms of a cause.

    A finding that puts the whole result in doubt hides the kinds that stand
    below it in `KINDS`.
    """
    rank = list(KINDS).index
    causes = [rank(x.kind) for x in findings if doubts_everything(x)]
    return [
        replace(x, channel=channel, time=float(x.time), size=float(x.size))
        for x in dict.fromkeys(findings)
        if rank(x.kind) <= min(causes, default=len(KINDS))
    ]


def by_kind(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    """Return the findings of each kind, the earliest first."""
    kinds: dict[str, list[Finding]] = {}
    for finding in findings:
        kinds.setdefault(finding.kind, []).append(finding)
    for alike in kinds.values():
        alike.sort(key=lambda finding: finding.time)
    return kinds


def distinct_times(alike: Sequence[Finding]) -> list[float]:
    """Return the times of one kind, counting a sound in all channels once."""
    times: list[float] = []
    for time in sorted(x.time for x in alike if math.isfinite(x.time)):
        if not times or time > times[-1] + _SAME_SOUND_SECONDS:
            times.append(time)
    return times


def sentences(
    findings: Iterable[Finding],
    n_channels: int,
    *,
    with_done: bool = True,
    with_advice: bool = True,
) -> list[str]:
    """Say each kind once, with all of its times, frequencies and channels."""
    said: list[str] = []
    for alike in by_kind(findings).values():
        text = _sentence(alike, with_done, with_advice)
        channels = sorted({finding.channel for finding in alike})
        if len(channels) < n_channels:
            names = listed(list(map(channel_name, channels)), "; ")
            text = joined([f"Channel {names}:", text])
        said.append(text)
    return said


def one_line(findings: Iterable[Finding]) -> str:
    """Name the kinds and their times."""
    return "; ".join(
        f"{kind} at {_seconds(times)}"
        if (times := distinct_times(alike))
        else kind
        for kind, alike in by_kind(findings).items()
    )


def warn_of(sentences: Iterable[str]) -> None:
    """Give each sentence as a warning."""
    for sentence in sentences:
        warn(sentence)


def channel_name(channel: Iterable[int]) -> str:
    """Return an index into a cshape as tables and messages write it."""
    return ",".join(map(str, channel))


def _sentence(
    alike: Sequence[Finding], with_done: bool = True, with_advice: bool = True
) -> Message:
    """Say findings of one kind: what was found, what was done, what to do."""
    first = alike[0]
    kind = KINDS[first.kind]
    later = distinct_times(alike)[1:]
    parts = (
        kind.found,
        kind.done if with_done else "",
        f"The same at {_seconds(later)}." if later else "",
        kind.advice if with_advice else "",
    )
    frequencies = sorted({round(f) for x in alike for f in x.frequencies})
    return Message(
        " ".join(filter(None, parts)),
        time=first.time,
        size=first.size,
        frequencies=listed(list(map(str, frequencies))),
        side="over" if first.size > 0 else "under",
    )


def _seconds(times: Sequence[float]) -> str:
    return listed([f"{time:.2f} s" for time in times])
