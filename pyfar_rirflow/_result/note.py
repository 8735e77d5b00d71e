"""What the comment of a restored response says, to people and to programs.

A restored response has no noise floor, so it looks as if all of its decay had
been measured. Its comment therefore ends in a *note*: a line of JSON with the
range that was really measured, which a later analysis reads. The manual's page
on file formats describes the note. Its keys never change; more may be added.
"""

import json
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyfar_rirflow._dsp.octaves import OCTAVES
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, by_kind
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._result.summary import Summary

_NOTE_VERSION = 1
_NOTE_LINE = re.compile(r"^pyfar_rirflow \(note\): (.*)\n?", re.MULTILINE)
# This line marks a restored response, also one that has no note.
_RESTORED_LINE = re.compile(
    r"pyfar_rirflow \((fast|paper|posterior \w+)\): "
    "(denoised|inpainted|deconvolved|declipped)"
)
# With more channels, the note holds only their worst values. The comment then
# stays under the 2 kB that libsndfile reads of a tag, and the 4 kB that
# libmysofa reads.
_MOST_NOTED_CHANNELS = 16


@dataclass(frozen=True)
class Note:
    """What an earlier restoration has measured; arrays are (channel, octave).

    Attributes
    ----------
    dynamic_range
        In dB; NaN where it is not known.
    measured_for
        The seconds from the onset to where the synthetic part begins.
    findings
        The warnings, with flat indices as their channels.
    """

    dynamic_range: Array
    measured_for: Array
    findings: tuple[Finding, ...]

    @classmethod
    def read(cls, comment: str, n_channels: int) -> "Note | None":
        """Return the note of a restored response, and else ``None``."""
        if not _RESTORED_LINE.search(comment):
            return None
        try:
            return cls._parsed(stored_note(comment), n_channels)
        except (ValueError, KeyError, TypeError, IndexError):
            unknown = np.full((n_channels, OCTAVES.size), np.nan)
            lost = [Finding("unknown range", (i,)) for i in range(n_channels)]
            return cls(unknown, unknown, tuple(lost))

    @classmethod
    def _parsed(cls, stored: dict[str, Any], n_channels: int) -> "Note":
        """Return a stored note, or raise an error if it is damaged."""
        tables = [
            np.array(stored[key], float).reshape(-1, OCTAVES.size)
            for key in ("dynamic_range", "measured_ms")
        ]
        findings = stored_findings(stored)
        if len(tables[0]) != n_channels:
            # Channels were chosen or added, and nothing tells which ones.
            tables = [_worst(x).repeat(n_channels, axis=0) for x in tables]
            findings = [
                replace(finding, channel=(channel,))
                for finding in findings
                for channel in range(n_channels)
            ]
        warnings = tuple(x for x in findings if x.is_warning)
        return cls(tables[0], tables[1] / 1000, warnings)

    def applied_to(self, summary: Summary) -> Summary:
        """Limit a new fit to what was measured, and repeat the warnings."""
        ranges = self.dynamic_range.T[summary.octave_of_band]
        measured_for = self.measured_for.T[summary.octave_of_band]
        found = {(x.kind, x.channel) for x in summary.findings}
        repeated = (
            replace(x, channel=summary.index_of(x.channel[0]))
            for x in self.findings
            if x.kind != "open onset"  # the user may have decided it now
        )
        return replace(
            summary,
            was_restored=True,
            dynamic_range=np.fmin(summary.dynamic_range, ranges),
            measured_for=np.fmin(summary.measured_for, measured_for),
            findings=(
                *summary.findings,
                *(x for x in repeated if (x.kind, x.channel) not in found),
            ),
        )


def commented(comment: str, method: str, action: str, summary: Summary) -> str:
    """Add to a comment what was done and found, and replace its note."""
    if summary.is_unchanged:
        action = "left unchanged."
    said = " ".join([action, *summary.sentences(with_advice=False)])
    note = json.dumps(note_of(summary), separators=(",", ":"))
    lines = (
        without_note(comment),
        f"pyfar_rirflow ({method}): {said}",
        f"pyfar_rirflow (note): {note}",
    )
    return "\n".join(filter(None, lines))


def without_note(comment: str) -> str:
    """Return the part of a comment that is meant for people."""
    return _NOTE_LINE.sub("", comment).rstrip("\n")


def note_of(summary: Summary) -> dict[str, Any]:
    """Return a summary's note as it is stored."""
    tables = [
        summary.per_octave(summary.dynamic_range),
        1000 * summary.per_octave(summary.measured_for),
    ]
    is_merged = len(tables[0]) > _MOST_NOTED_CHANNELS
    if is_merged:
        has_decay = (tables[0] > 0).any(axis=1)
        tables = [_worst(table[has_decay]) for table in tables]
    return {
        "version": _NOTE_VERSION,
        "outcome": "unchanged" if summary.is_unchanged else "restored",
        "dynamic_range": _whole_numbers(tables[0]),
        "measured_ms": _whole_numbers(tables[1]),
        "findings": [
            _stored_kind(alike, summary.cshape, is_merged)
            for alike in by_kind(summary.notable_findings).values()
        ],
    }


def stored_note(comment: str) -> dict[str, Any]:
    """Return the note of a comment as it is stored; empty if there is none."""
    try:
        stored = json.loads(_NOTE_LINE.findall(comment)[-1])
    except (IndexError, ValueError):
        return {}
    return stored if isinstance(stored, dict) else {}


def stored_findings(stored: dict[str, Any]) -> list[Finding]:
    """Return the findings of a stored note, with flat channel indices."""
    return [
        Finding(
            each["kind"],
            (int(channel),),
            float(each.get("time", math.nan)),
            float(each.get("size", math.nan)),
            tuple(map(float, each.get("frequencies", ()))),
        )
        for each in stored["findings"]
        for channel in each["channels"]
    ]


def for_channels(comment: str, channels: list[int]) -> str:
    """Return the comment of a signal for a choice of its channels."""
    stored = stored_note(comment)
    try:
        for key in ("dynamic_range", "measured_ms"):
            stored[key] = [stored[key][channel] for channel in channels]
        for each in stored["findings"]:
            had_it = np.isin(channels, each["channels"])
            each["channels"] = np.flatnonzero(had_it).tolist()
    except (KeyError, TypeError, IndexError):  # no note, or one for all
        return comment
    note = json.dumps(stored, separators=(",", ":"))
    return f"{without_note(comment)}\npyfar_rirflow (note): {note}"


def _stored_kind(
    alike: list[Finding], cshape: tuple[int, ...], is_merged: bool
) -> dict[str, Any]:
    """Return the findings of one kind as one entry of a note."""
    first = alike[0]
    channels = {int(np.ravel_multi_index(x.channel, cshape)) for x in alike}
    stored: dict[str, Any] = {
        "kind": first.kind,
        "channels": [0] if is_merged else sorted(channels),
    }
    for key, number in (("time", first.time), ("size", first.size)):
        if math.isfinite(number):
            stored[key] = float(f"{number:.5g}")
    if KINDS[first.kind].doubts and all(x.frequencies for x in alike):
        octaves = {round(f) for x in alike for f in x.frequencies}
        stored["frequencies"] = sorted(octaves)
    return stored


def _whole_numbers(table: Array) -> list[list[int | None]]:
    """Return (channel, octave) as JSON holds it, with null for no number."""
    return [
        [int(x) if math.isfinite(x) else None for x in row] for row in table
    ]


def _worst(table: Array) -> Array:
    """Reduce (channel, octave) to one channel with the least known values."""
    return np.fmin.reduce(table, axis=0, keepdims=True, initial=np.nan)
