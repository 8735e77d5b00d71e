"""The problem whose input is a recording: deconvolution."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow import _paper
from pyfar_rirflow._api import arguments, checks
from pyfar_rirflow._api.problem import Problem
from pyfar_rirflow._core.clipping import Clipping, find_clipping
from pyfar_rirflow._core.messages import Message, warn
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._fast.recording.deconvolution import deconvolve
from pyfar_rirflow._fast.recording.excitation import (
    Excitation,
    without_idle_side,
)
from pyfar_rirflow._fast.recording.length import response_length
from pyfar_rirflow._fast.recording.measurement import most_lags
from pyfar_rirflow._fast.recording.preparation import prepared
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.settings import Fast


class Deconvolution(Problem):
    """Recordings of a known excitation.

    ``robust`` and ``clipped`` choose the paper's measurement model. For the
    default method, ``robust`` insists on the full search for disturbances.
    """

    action = "deconvolved; the decay under the noise is synthetic."

    def __init__(
        self,
        system_output: pf.Signal,
        system_input: pf.Signal,
        n_samples: int | None,
        frequency_range: ArrayLike | None,
        noise: arguments.Noise,
        joint_axis: int | None,
        threshold: ArrayLike | None = None,
        *,
        robust: bool = False,
        clipped: bool = False,
    ) -> None:
        recordings, self.excitations, self.played = _paired(
            system_output, system_input
        )
        super().__init__(
            system_output, recordings, noise, joint_axis, "system_output"
        )
        self.robust, self.clipped = robust, clipped
        self.has_threshold = threshold is not None
        self.band = arguments.excited_range(
            frequency_range, self.sampling_rate
        )
        if n_samples is not None:
            n_samples = checks.positive_integer(n_samples, "n_samples")
            checks.check_limits(len(self.samples), n_samples, "n_samples")
        self.groups = [
            group[self.played[group] == which]
            for group in self.groups
            for which in np.unique(self.played[group])
        ]
        self.clipping = _clipping(self.samples, threshold)
        n_recorded = system_output.n_samples
        self._n_lags = most_lags(
            n_samples or n_recorded, n_recorded, self.sampling_rate
        )
        self._last: tuple[Array, Recording] | None = None
        if n_samples is None:
            # The first group comes last, so that it is at hand for the fit.
            each = map(self._prepared, self.groups[::-1])
            n_samples = max(map(response_length, each), default=n_recorded)
        self.output = replace(
            self.output, n_samples=n_samples, fft_norm="none"
        )

    def fit(self, group: Array, settings: Fast) -> Estimate:
        """Solve a group of channels with the default method."""
        return deconvolve(
            self._prepared(group),
            self.output.n_samples,
            [self.noise[channel] for channel in group],
            settings,
            robust=self.robust,
        )

    def sample_flow(self, channel: int, **options: Any) -> Array:
        """Solve one channel with the paper's method."""
        if self.band:
            raise ValueError(
                Message(
                    "{paper_method} has no {frequency_range}. Leave it out, "
                    "or use {fast_method}."
                )
            )
        if self.robust and self.has_threshold:
            raise ValueError(
                'method="paper" has no model for disturbances and clipping '
                'together. Leave out threshold, or use method="fast".'
            )
        recording, clipping = self.samples[channel], self.clipping[channel]
        excitation = self.excitations[self.played[channel]]
        problem = recording, excitation, self.output.n_samples
        is_clipped = clipping.mask(recording).any()
        if is_clipped and self.clipped:
            beyond = 100 * np.abs(recording).max()
            low, high = np.clip(clipping.levels, -beyond, beyond)
            return _paper.deconvolve_clipped(*problem, (low, high), **options)
        if is_clipped:
            warn(
                Message(
                    "The recording is clipped, which distorts the response. "
                    "Use {deconvolve_clipped}."
                )
            )
        if self.robust:
            return _paper.deconvolve_robust(*problem, **options)
        return _paper.deconvolve(*problem, **options)

    def _prepared(self, group: Array) -> Recording:
        """Bring a group into step with its excitation; the last is kept."""
        if self._last is None or self._last[0] is not group:
            excitation = Excitation(
                self.excitations[self.played[group[0]]],
                self.sampling_rate,
                self.samples.shape[1],
                self._n_lags,
                self.band,
            )
            sides = [self.clipping[i].mask(self.samples[i]) for i in group]
            self._last = (
                group,
                prepared(self.samples[group], np.array(sides), excitation),
            )
        return self._last[1]


def _paired(
    system_output: pf.Signal, system_input: pf.Signal
) -> tuple[Array, Array, Array]:
    """Return the recordings, the excitations, and which each has recorded."""
    recordings = checks.time_data(system_output, "system_output")
    excitations = checks.time_data(system_input, "system_input", 0)
    checks.check_same_rate(
        system_output, system_input, "system_output", "system_input"
    )
    excitations = without_idle_side(excitations)
    played_shape = excitations.shape[:-1]
    try:
        cshape = np.broadcast_shapes(system_output.cshape, played_shape)
    except ValueError:
        raise ValueError(
            Message(
                "There are {recorded} channels in {system_output} and "
                "{played} in {system_input}, which do not fit. Give one "
                "excitation, or one for each recorded channel.",
                recorded=checks.counted(system_output.cshape),
                played=checks.counted(played_shape),
            )
        ) from None
    n_recorded = system_output.n_samples
    checks.check_limits(math.prod(cshape), n_recorded, "system_output")
    excitations = excitations.reshape(-1, system_input.n_samples)
    if not excitations.any(axis=1).all():
        raise ValueError(
            Message(
                "{system_input} is silent in at least one channel. "
                "{pass_sounding}."
            )
        )
    # Copies of one excitation count as one, so their channels stay joint.
    firsts: dict[bytes, int] = {}
    played = [
        firsts.setdefault(x.tobytes(), i) for i, x in enumerate(excitations)
    ]
    return (
        np.broadcast_to(recordings, (*cshape, n_recorded)),
        excitations,
        np.broadcast_to(np.reshape(played, played_shape), cshape).ravel(),
    )


def _clipping(
    recordings: Array, threshold: ArrayLike | None
) -> list[Clipping]:
    """Find each channel's clipping."""
    levels = arguments.clipping_levels(threshold)
    found = [find_clipping(recording, levels) for recording in recordings]
    if levels and any(
        (np.abs(levels) < 4 * np.array(x.blurs)).any() for x in found
    ):
        raise ValueError(
            f"The recording goes far beyond the threshold {threshold!r}, "
            "so it was not clipped there. Give the level in the signal's "
            "unit, or leave it out to have it found."
        )
    return found
