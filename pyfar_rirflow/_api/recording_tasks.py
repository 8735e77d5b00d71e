"""The problems whose input is a recording: the three deconvolutions."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow import _paper
from pyfar_rirflow._api import arguments, checks
from pyfar_rirflow._api.task import Output, Task, sounding
from pyfar_rirflow._core.clipping import Clipping, find_clipping
from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._fast.recording.deconvolution import deconvolve
from pyfar_rirflow._fast.recording.length import response_length
from pyfar_rirflow._fast.recording.preparation import prepared
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.scope import most_lags
from pyfar_rirflow._fast.settings import Fast

Variant = Literal["plain", "robust", "clipped"]
_ACTIONS = {
    "plain": "deconvolved",
    "robust": "deconvolved, rejecting disturbances",
    "clipped": "declipped and deconvolved",
}


def deconvolution_task(
    variant: Variant,
    system_output: pf.Signal,
    system_input: pf.Signal,
    n_samples: int | None,
    frequency_range: ArrayLike | None,
    noise: arguments.Noise,
    joint_axis: int | None,
    threshold: ArrayLike | None = None,
) -> Task:
    """Check the arguments of a deconvolution."""
    cshape, recordings, excitations, played = _paired(
        system_output, system_input
    )
    rate, n_recorded = system_output.sampling_rate, system_output.n_samples
    band = arguments.excited_range(frequency_range, rate)
    given = arguments.noise_per_channel(
        noise, system_output, cshape, "system_output"
    )
    if n_samples is not None:
        n_samples = checks.positive_integer(n_samples, "n_samples")
        checks.check_limits(len(recordings), n_samples, "n_samples")
    groups = [
        group[played[group] == which]
        for group in sounding(
            arguments.joint_groups(cshape, joint_axis), recordings
        )
        for which in np.unique(played[group])
    ]
    clipping = _clipping(recordings, threshold)

    @lru_cache(maxsize=1)
    def in_step(*group: int) -> Recording:
        samples = recordings[list(group)]
        sides = [
            clipping[i].sides(recordings[i]).astype(np.int8) for i in group
        ]
        return prepared(
            Recording(
                samples=samples,
                sides=np.array(sides),
                missing=np.zeros(samples.shape, bool),
                played=excitations[played[group[0]]],
                sampling_rate=rate,
                frequency_range=band,
                n_lags=most_lags(n_samples or n_recorded, n_recorded, rate),
                findings=((),) * len(group),
            )
        )

    # In reverse, so that the first group is still at hand when it is solved.
    length = n_samples or max(
        (response_length(in_step(*group)) for group in groups[::-1]),
        default=n_recorded,
    )

    def solve(
        group: Array, given: Sequence[Array | None], settings: Fast
    ) -> Estimate:
        return deconvolve(
            in_step(*group),
            length,
            given,
            settings,
            robust=variant == "robust",
        )

    def sample_flow(index: int, **options: Any) -> Array:
        if band:
            raise ValueError(
                'method="paper" has no frequency_range. Leave it out, or use '
                'method="fast".'
            )
        problem = recordings[index], excitations[played[index]], length
        is_clipped = clipping[index].sides(recordings[index]).any()
        if is_clipped and variant != "clipped":
            warn(
                "The recording is clipped, which distorts the response. Use "
                "deconvolve_clipped."
            )
        elif is_clipped:
            beyond = 100 * np.abs(recordings[index]).max()
            low, high = np.clip(clipping[index].levels, -beyond, beyond)
            return _paper.deconvolve_clipped(*problem, (low, high), **options)
        if variant == "robust":
            return _paper.deconvolve_robust(*problem, **options)
        return _paper.deconvolve(*problem, **options)

    action = f"{_ACTIONS[variant]}; the decay under the noise is synthetic."
    output = Output(
        cshape, length, rate, "none", system_output.comment, action
    )
    return Task(output, groups, given, solve, sample_flow)


def _paired(
    system_output: pf.Signal, system_input: pf.Signal
) -> tuple[tuple[int, ...], Array, Array, Array]:
    """Return the cshape, recordings, excitations, and which each recorded."""
    recordings = checks.time_data(system_output, "system_output")
    excitations = checks.time_data(system_input, "system_input", 0)
    checks.check_same_rate(
        system_output, system_input, "system_output", "system_input"
    )
    try:
        cshape = np.broadcast_shapes(system_output.cshape, system_input.cshape)
    except ValueError:
        raise ValueError(
            f"system_output has the cshape {system_output.cshape} and "
            f"system_input {system_input.cshape}, which do not broadcast. "
            "Give one excitation, or one for each recorded channel."
        ) from None
    n_recorded = system_output.n_samples
    checks.check_limits(math.prod(cshape), n_recorded, "system_output")
    excitations = excitations.reshape(-1, system_input.n_samples)
    is_played = excitations.any(axis=1)
    if system_input.cshape == (2,) and is_played.sum() == 1:
        # A stereo file with a silent side plays one loudspeaker.
        side = pf.Signal(excitations[is_played], system_input.sampling_rate)
        return _paired(system_output, side)
    if not is_played.all():
        raise ValueError(
            "system_input is silent in at least one channel. Pass the signal "
            "that was played, and only its channels that sound."
        )
    # Copies of one excitation count as one, so their channels stay joint.
    firsts: dict[bytes, int] = {}
    played = np.reshape(
        [firsts.setdefault(x.tobytes(), i) for i, x in enumerate(excitations)],
        system_input.cshape,
    )
    return (
        cshape,
        np.broadcast_to(recordings, (*cshape, n_recorded)).reshape(
            -1, n_recorded
        ),
        excitations,
        np.broadcast_to(played, cshape).ravel(),
    )


def _clipping(
    recordings: Array, threshold: ArrayLike | None
) -> list[Clipping]:
    """Find each channel's clipping."""
    levels = arguments.clipping_levels(threshold)
    found = [find_clipping(recording, levels) for recording in recordings]
    for clipping in found:
        if (
            levels
            and (np.abs(clipping.levels) < 4 * np.array(clipping.blurs)).any()
        ):
            raise ValueError(
                f"The recording goes far beyond the threshold {threshold!r}, "
                "so it was not clipped there. Give the level in the signal's "
                "unit, or leave it out to have it found."
            )
    return found
