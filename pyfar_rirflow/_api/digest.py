"""Many findings in few words: each kind once, with all of its times."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pyfar_rirflow._api.findings import Finding

_MOST_LISTED = 5
# Channels hear one sound this far apart: the frames of the search for
# disturbances last 50 ms.
_SAME_SECONDS = 0.051


def by_kind(findings: Iterable[Finding]) -> dict[str, list[Finding]]:
    """Return the findings of each kind, the earliest first."""
    kinds: dict[str, list[Finding]] = defaultdict(list)
    for finding in findings:
        kinds[finding.kind].append(finding)
    return {
        kind: sorted(alike, key=lambda finding: finding.time)
        for kind, alike in kinds.items()
    }


def distinct_times(alike: Sequence[Finding]) -> list[float]:
    """Return the times of one kind, with one for a sound in all channels."""
    times: list[float] = []
    for time in sorted(x.time for x in alike if math.isfinite(x.time)):
        if not times or time > times[-1] + _SAME_SECONDS:
            times.append(time)
    return times


def sentences(findings: Iterable[Finding], n_channels: int) -> list[str]:
    """Say each kind in the words of its first finding."""
    said = []
    for alike in by_kind(findings).values():
        text = str(alike[0])
        if later := distinct_times(alike)[1:]:
            text += f" The same at {_seconds(later)}."
        channels = sorted({finding.channel for finding in alike})
        if len(channels) < n_channels:
            names = [",".join(map(str, channel)) for channel in channels]
            text = f"Channel {_listed(names, '; ')}: {text}"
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


def _seconds(times: Sequence[float]) -> str:
    return _listed([f"{time:.2f} s" for time in times], ", ")


def _listed(names: Sequence[str], separator: str) -> str:
    text, n_more = (
        separator.join(names[:_MOST_LISTED]),
        len(names) - _MOST_LISTED,
    )
    return f"{text} and {n_more} more" if n_more > 0 else text
