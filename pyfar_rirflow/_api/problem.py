"""What the five inverse problems have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pyfar as pf

from pyfar_rirflow._api import arguments
from pyfar_rirflow._api.note import Note
from pyfar_rirflow._api.output import Output
from pyfar_rirflow._core.messages import warn
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.summary import ChannelSummary, Summary
from pyfar_rirflow._fast.transform.basis import band_basis

_Item = TypeVar("_Item")


class Problem(ABC):
    """A measurement with checked arguments, ready for either method.

    Attributes
    ----------
    samples
        What was measured, (channel, sample). Channels are flat indices.
    groups
        The channels that are solved jointly. Silent ones are in no group.
    noise
        What the user gave for each channel, or ``None``.
    action
        What the comment of the result says was done.
    gaps
        For inpainting: the start and the stop of each gap in seconds.
    earlier
        The note of an earlier restoration of the same response.
    """

    action: str
    gaps: Array | None = None
    earlier: Note | None = None

    def __init__(
        self,
        signal: pf.Signal,
        samples: Array,
        noise: arguments.Noise,
        joint_axis: int | None,
        name: str = "signal",
    ) -> None:
        cshape, self.sampling_rate = samples.shape[:-1], signal.sampling_rate
        self.output = Output(
            cshape,
            signal.n_samples,
            signal.sampling_rate,
            signal.fft_norm,
            signal.comment,
            self.action,
        )
        self.samples = samples.reshape(-1, signal.n_samples)
        self.noise = arguments.noise_per_channel(noise, signal, cshape, name)
        has_sound = np.asarray(self.samples.any(axis=1))
        self.groups = [
            group[has_sound[group]]
            for group in arguments.joint_groups(cshape, joint_axis)
            if has_sound[group].any()
        ]

    @abstractmethod
    def fit(self, group: Array, settings: Fast) -> Estimate:
        """Solve a group of channels with the default method."""

    @abstractmethod
    def sample_flow(self, channel: int, **options: Any) -> Array:
        """Solve one channel with the paper's method."""

    def estimates(
        self, settings: Fast, progress: bool
    ) -> Iterator[tuple[Array, Estimate]]:
        """Fit one group after the other."""
        if not self.groups:
            warn("The signal is silent, so it holds no decay to restore.")
        for group in with_progress(self.groups, progress, "measurement"):
            yield group, self.fit(group, settings)

    def summary(self, channels: dict[int, ChannelSummary]) -> Summary:
        """Join what was found in the channels, now and before."""
        if channels:
            edges = next(iter(channels.values())).edges
        else:
            edges = band_basis(self.output.n_samples, self.sampling_rate).edges
        summary = Summary.of(channels, self.output.cshape, edges, self.gaps)
        return self.earlier.applied_to(summary) if self.earlier else summary


def with_progress(
    items: Sequence[_Item], progress: bool, unit: str
) -> Iterable[_Item]:
    """Show a progress bar on request."""
    if not progress:
        return items
    from tqdm.auto import tqdm  # slow to import

    bar: Iterable[_Item] = tqdm(items, unit=unit, leave=False)
    return bar
