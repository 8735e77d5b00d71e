"""What a restoration did, for the plots and the command line."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from pyfar_rirflow._api.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.draw.summary import summarise
from pyfar_rirflow._fast.estimate import Estimate

_LISTENER: ContextVar[list["Account"] | None] = ContextVar(
    "listener", default=None
)


@dataclass
class Account:
    """The facts that a restored ``Signal`` does not hold.

    Attributes
    ----------
    gaps
        The start and the stop in seconds of what was filled in any channel,
        (gap, 2). It is ``None`` if the task is not to fill gaps.
    passband
        The lowest and the highest frequency of the result in Hz.
    band_edges, synthetic_from
        The bands in Hz, and for each channel with a decay the seconds from
        which each band is synthetic: NaN if the band was not excited, and
        infinite if it was measured to the end.
    """

    gaps: Array | None = None
    findings: tuple[Finding, ...] = ()
    passband: tuple[float, float] = (np.inf, 0.0)
    band_edges: Array = field(default_factory=lambda: np.empty(0))
    synthetic_from: list[Array] = field(default_factory=list)

    def add_passband(self, estimate: Estimate) -> None:
        """Widen the passband to that of a group of channels."""
        lows, highs = zip(self.passband, estimate.passband, strict=True)
        self.passband = min(lows), max(highs)

    def add_decays(self, estimate: Estimate) -> None:
        """Note where the default method continues a group's decays."""
        if self.gaps is not None:  # then all else stays as measured
            return
        self.band_edges = edges = np.asarray(estimate.basis.edges)
        low, high = estimate.passband
        is_excited = (edges[1:] > low) & (edges[:-1] < high)
        self.synthetic_from += [
            np.where(is_excited, found.drawn_from, np.nan)
            for found in map(summarise, estimate.channels)
            if np.isfinite(found.times).any()
        ]


@contextlib.contextmanager
def accounts() -> Iterator[list[Account]]:
    """Yield a list that gets the account of each restoration in the block.

    So the command line calls the public functions, which return only a
    ``Signal``.
    """
    collected: list[Account] = []
    token = _LISTENER.set(collected)
    try:
        yield collected
    finally:
        _LISTENER.reset(token)


def wanted_account(gaps: Array | None) -> Account | None:
    """Return a new account to fill in, if a caller has asked for one."""
    if (collected := _LISTENER.get()) is None:
        return None
    collected.append(Account(gaps))
    return collected[-1]
