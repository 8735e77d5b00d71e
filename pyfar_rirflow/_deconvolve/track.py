"""One channel of a recording, as far as it has been corrected."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._dsp.spans import bridged, long_gaps
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible

_MOST_CLIPPED = 0.85  # of the excitation's length
_GLITCHES = "click", "stale samples"
_LASTING = "changing gain", "saturation", "hum"


@dataclass(frozen=True)
class Track:
    """Samples without an offset, and what is known of each.

    Attributes
    ----------
    clipping
        +1 or -1 at clipped samples, and 0 elsewhere.
    missing
        The samples that say nothing of the sound. They hold a guess.
    origin
        Where each sample was in the recording as it was given.
    """

    samples: Array
    clipping: Array
    missing: Array
    origin: Array
    sampling_rate: float
    findings: tuple[Finding, ...] = ()

    @property
    def unusable(self) -> Array:
        """The samples that are clipped or missing."""
        return np.asarray((self.clipping != 0) | self.missing)

    def time_of(self, sample: float) -> float:
        """Return when a sample was recorded, in seconds."""
        index = np.clip(round(sample), 0, self.origin.size - 1)
        return float(self.origin[index] / self.sampling_rate)

    def runs(self, *kinds: str) -> list[tuple[int, int]]:
        """Return the runs of these findings that are still there, in order."""
        runs = []
        for found in (x for x in self.findings if x.kind in kinds):
            first = round(found.time * self.sampling_rate)
            start, stop = np.searchsorted(
                self.origin, [first, first + found.size]
            )
            if stop - start == found.size and stop < self.origin.size:
                runs.append((int(start), int(stop)))
        return sorted(runs)

    def sound(self, kind: str, sample: float, energy: float) -> Finding:
        """Describe an unwanted sound by its share of the track's energy."""
        share_db = 10 * np.log10(
            energy / (self.samples @ self.samples) + 1e-30
        )
        return Finding(
            kind,
            time=self.time_of(sample),
            size=share_db,
            is_negligible=is_negligible(share_db),
        )

    def clipping_found(self, span: tuple[int, int]) -> Iterator[Finding]:
        """Name the clipping, given where the excitation sounds."""
        # The clipped samples of a click are missing instead.
        if (clipped := np.flatnonzero(self.clipping * ~self.missing)).size:
            is_heavy = clipped.size > _MOST_CLIPPED * (span[1] - span[0])
            kind = "heavy clipping" if is_heavy else "repaired clipping"
            yield Finding(
                kind, time=self.time_of(clipped[0]), size=clipped.size
            )

    def with_findings(self, *findings: Finding) -> "Track":
        """Add findings."""
        return replace(self, findings=(*self.findings, *findings))

    def without(self, is_missing: Array) -> "Track":
        """Declare further samples missing."""
        lasting = long_gaps(is_missing, self.sampling_rate)
        samples = np.where(lasting, 0, bridged(self.samples, is_missing))
        return replace(
            self, samples=samples, missing=self.missing | is_missing
        )

    def cut(self, start: int, stop: int) -> "Track":
        """Return a part. Beyond the ends, samples are zero and missing."""
        source = np.arange(start, stop)
        inside = source.clip(0, self.samples.size - 1)
        return replace(
            self,
            samples=self.samples[inside] * (inside == source),
            clipping=self.clipping[inside] * (inside == source),
            missing=self.missing[inside] | (inside != source),
            origin=self.origin[inside] + source - inside,
        )

    def with_cause(self, found: Finding, reach: float = 0) -> "Track":
        """Add a finding, in place of the glitches within ``reach`` seconds.

        A fault of the whole recording is only named when it is first found.
        """
        if found.kind in _LASTING and any(
            x.kind == found.kind for x in self.findings
        ):
            return self
        others = (
            x
            for x in self.findings
            if not (x.kind in _GLITCHES and abs(x.time - found.time) <= reach)
        )
        return replace(self, findings=(*others, found))

    def rearranged(self, source: Array) -> "Track":
        """Return the samples at these indices; a repeated one is missing."""
        moved = replace(
            self,
            samples=self.samples[source],
            clipping=self.clipping[source],
            missing=self.missing[source],
            origin=self.origin[source],
        )
        return moved.without(np.diff(source, prepend=-1) == 0)
