"""A checked inverse problem, and how it is run over its channels."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.account import wanted_account
from pyfar_rirflow._api.arguments import generator
from pyfar_rirflow._api.findings import (
    Finding,
    comment_on,
    findings_of,
    warn_of,
)
from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._core.types import Array, Seed
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._paper import Paper

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Output:
    """What the restored ``Signal`` is like, apart from its samples."""

    cshape: tuple[int, ...]
    n_samples: int
    sampling_rate: float
    fft_norm: str
    comment: str
    action: str

    def zeros(self) -> Array:
        """Return silent samples, (channel, sample)."""
        return np.zeros((math.prod(self.cshape), self.n_samples))

    def signal(self, samples: Array, how: str) -> pf.Signal:
        """Wrap samples (..., channel, sample), and note what was done."""
        note = f"pyfar_rirflow ({how}): {self.action}"
        return pf.Signal(
            samples.reshape(*samples.shape[:-2], *self.cshape, self.n_samples),
            self.sampling_rate,
            fft_norm=self.fft_norm,
            comment=f"{self.comment}\n{note}" if self.comment else note,
        )

    def findings(self, group: Array, estimate: Estimate) -> list[Finding]:
        """Return those of a group of channels."""
        return [
            finding
            for index, of_channel in zip(
                group, estimate.findings(), strict=True
            )
            for finding in findings_of(
                of_channel,
                tuple(map(int, np.unravel_index(index, self.cshape))),
            )
        ]

    def channel_name(self, channel: int) -> str:
        """Return a flat index as an index into the cshape."""
        return ",".join(map(str, np.unravel_index(channel, self.cshape)))


@dataclass(frozen=True)
class Task:
    """One call, ready for either method. Channels are flat indices.

    Attributes
    ----------
    groups
        The channels that are solved jointly. Silent ones are in no group.
    noise
        What the user gave for each channel.
    solve
        The default method, for a group.
    sample_flow
        The paper's method, for a channel and with its keywords.
    gaps
        For inpainting, as in ``Account``.
    """

    output: Output
    groups: Sequence[Array]
    noise: Sequence[Array] | None
    solve: Callable[[Array, Sequence[Array | None], Fast], Estimate]
    sample_flow: Callable[..., Array]
    gaps: Array | None = None

    def estimates(
        self, settings: Fast, progress: bool
    ) -> Iterator[tuple[Array, Estimate]]:
        """Solve group after group."""
        if not self.groups:
            warn("The signal is silent, so it holds no decay to restore.")
        for group in with_progress(self.groups, progress, "measurement"):
            noise = [self.noise[i] if self.noise else None for i in group]
            yield group, self.solve(group, noise, settings)

    def restore(
        self, settings: Fast | Paper, seed: Seed, progress: bool
    ) -> pf.Signal:
        """Return one draw."""
        rng, samples, findings = generator(seed), self.output.zeros(), []
        account = wanted_account(self.gaps)
        if isinstance(settings, Fast):
            for group, estimate in self.estimates(settings, progress):
                samples[group] = estimate.draw(rng)
                findings += self.output.findings(group, estimate)
                if account:
                    account.add_passband(estimate)
                    account.add_decays(estimate)
            if account:
                account.findings = tuple(findings)
            warn_of(findings, self.output.cshape)
            restored = self.output.signal(samples, "fast")
            restored.comment += comment_on(findings)
            return restored

        # The paper's method needs the noise level, and gains the checks.
        levels = {}
        for group, estimate in self.estimates(Fast(), False):
            findings += self.output.findings(group, estimate)
            if account:
                account.add_passband(estimate)
            for index, level in zip(
                group.tolist(), estimate.noise_rms(), strict=True
            ):
                levels[index] = self._noise_rms(index, level)
        warn_of(findings, self.output.cshape, of_input_only=True)
        steps = range(len(levels) * settings.steps)
        ticks = iter(with_progress(steps, progress, "step"))
        for index, level in levels.items():
            samples[index] = self.sample_flow(
                index,
                sampling_rate=self.output.sampling_rate,
                noise_rms=level,
                noise_is_estimated=self.noise is None,
                settings=settings,
                rng=rng,
                callback=lambda: next(ticks, None),
            )
        next(ticks, None)  # closes the bar
        return self.output.signal(samples, "paper")

    def _noise_rms(self, index: int, estimate: float) -> float:
        if self.noise is None:
            return estimate
        given = float(np.sqrt(np.mean(self.noise[index] ** 2)))
        return given or 1e-6 * estimate  # the sampler divides by it


def sounding(groups: Iterable[Array], samples: Array) -> list[Array]:
    """Leave the silent channels out of their groups."""
    has_sound = np.asarray(samples.any(axis=1))
    kept = (group[has_sound[group]] for group in groups)
    return [group for group in kept if group.size]


def with_progress(
    items: Sequence[_Item], progress: bool, unit: str
) -> Iterable[_Item]:
    """Show a progress bar on request."""
    if not progress:
        return items
    from tqdm.auto import tqdm  # slow to import

    bar: Iterable[_Item] = tqdm(items, unit=unit, leave=False)
    return bar
