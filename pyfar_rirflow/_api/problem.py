"""The description of a problem, and the three functions that build one.

They check the arguments, and compute nothing that depends on the method.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow import _checks
from pyfar_rirflow._api import arguments
from pyfar_rirflow._deconvolve.excerpt import Excerpt, find_excerpt
from pyfar_rirflow._deconvolve.excitation import without_idle_side
from pyfar_rirflow._dsp.clipping import UNCLIPPED, Clipping, find_clipping
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message
from pyfar_rirflow._result.axes import JointAxis
from pyfar_rirflow._result.note import restored_note
from pyfar_rirflow._result.note_content import Note

# A clipping level that the samples exceed by over this share of it, on
# average, is not where the recording was clipped. The value is chosen by hand.
_MOST_OVERSHOOT = 1 / 4


@dataclass(frozen=True, kw_only=True)
class Playback:
    """What is known of how the recordings of a deconvolution were made.

    Attributes
    ----------
    excerpt
        The part of the user's signals that the problem holds.
    excitations
        What was played, (excitation, sample).
    excitation_of
        For each recorded channel, the index of its excitation.
    frequency_range
        The frequencies to keep in Hz, if the user gave them.
    clipping
        For each recorded channel, the levels at which it is clipped.
    has_threshold
        Whether the user gave those levels.
    robust, clipped
        Which of the paper's measurement models was asked for. For the default
        method, ``robust`` insists on the full search for disturbances.
    """

    excerpt: Excerpt
    excitations: Array
    excitation_of: Array
    frequency_range: tuple[float, float] | None
    clipping: list[Clipping]
    has_threshold: bool
    robust: bool
    clipped: bool


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A measurement with checked arguments, ready for either method.

    Attributes
    ----------
    samples
        What was measured, (channel, sample). Channels are flat indices into
        the ``cshape``. Of a recording, this is only its excerpt.
    groups
        The channels that are solved jointly. Silent ones are in no group.
    noise
        For each channel, the RMS amplitude (0-d) or the recording (1-d) of the
        noise, if the user gave one.
    onsets
        For each channel, the sample of the direct sound, if the user gave it.
    n_samples
        The length of the result with its delay. It is ``None`` where a
        deconvolution has yet to find it.
    fft_norm, comment, action
        For the restored signal, whose comment adds the sentence ``action``.
    note
        What an earlier restoration of the same response has measured.
    measured_for
        The seconds after the onset from which the response is taken as
        unobserved, (channel, octave).
    missing
        Only for inpainting: true within the gaps, (channel, sample).
    playback
        Only for a deconvolution.
    """

    samples: Array
    sampling_rate: float
    cshape: tuple[int, ...]
    groups: list[Array]
    noise: list[Array | None]
    onsets: list[int | None]
    n_samples: int | None
    fft_norm: str
    comment: str
    action: str
    note: Note | None = None
    measured_for: Array | None = None
    missing: Array | None = None
    playback: Playback | None = None


def denoising(
    signal: pf.Signal,
    noise: arguments.Noise = None,
    joint_axis: JointAxis = -1,
    *,
    onset: ArrayLike | None = None,
    measured_only: bool = False,
) -> Problem:
    """Describe responses with a noise floor, as `denoise` takes them.

    An analysis sets ``measured_only``. The synthetic tail of an earlier
    restoration then counts as unobserved, and is drawn anew.
    """
    action = "denoised; the decay under the noise is synthetic."
    samples = _checks.time_data(signal)
    problem = _problem(signal, "signal", samples, noise, joint_axis, action)
    note = restored_note(signal)
    return replace(
        problem,
        onsets=arguments.onset_per_channel(onset, signal),
        note=note,
        measured_for=note.measured_for if note and measured_only else None,
    )


def inpainting(
    signal: pf.Signal,
    gaps: ArrayLike,
    unit: str,
    noise: arguments.Noise,
    joint_axis: JointAxis,
) -> Problem:
    """Describe responses with gaps, as `inpaint` takes them."""
    samples = _checks.time_data(signal)
    rate = signal.sampling_rate
    missing = arguments.missing_mask(gaps, unit, samples.shape, rate)
    seconds = missing.sum(axis=-1).max() / rate
    action = f"inpainted; {seconds:.3g} s of gaps are synthetic."
    samples = np.where(missing, 0, samples)
    problem = _problem(signal, "signal", samples, noise, joint_axis, action)
    return replace(
        problem,
        note=restored_note(signal),
        missing=missing.reshape(problem.samples.shape),
    )


def deconvolution(
    system_output: pf.Signal,
    system_input: pf.Signal,
    n_samples: int | None,
    frequency_range: ArrayLike | None,
    noise: arguments.Noise,
    joint_axis: JointAxis,
    threshold: ArrayLike | None = None,
    *,
    robust: bool = False,
    clipped: bool = False,
) -> Problem:
    """Describe recordings of an excitation, as `deconvolve` takes them."""
    action = "deconvolved; the decay under the noise is synthetic."
    samples, excitations, excitation_of = _paired(system_output, system_input)
    # The joint channels are chosen below, by the size of the excerpt.
    problem = _problem(
        system_output, "system_output", samples, noise, None, action
    )
    band = arguments.excited_range(frequency_range, problem.sampling_rate)
    if n_samples is not None:
        n_samples = _checks.positive_integer(n_samples, "n_samples")
        _checks.check_limits(len(problem.samples), n_samples, "n_samples")
    rate = problem.sampling_rate
    excerpt = find_excerpt(
        problem.samples, excitations, excitation_of, rate, n_samples
    )
    samples = excerpt.of_recording(problem.samples)
    playback = Playback(
        excerpt=excerpt,
        excitations=excerpt.of_excitation(excitations),
        excitation_of=excitation_of,
        frequency_range=band,
        clipping=_clipping(samples, threshold, excitations),
        has_threshold=threshold is not None,
        robust=robust,
        clipped=clipped,
    )
    # Only the channels that recorded one excitation are solved jointly.
    groups = [
        group[excitation_of[group] == excitation]
        for group in _groups(samples, problem.cshape, joint_axis)
        for excitation in np.unique(excitation_of[group])
    ]
    return replace(
        problem,
        samples=samples,
        groups=groups,
        n_samples=n_samples,
        fft_norm="none",
        playback=playback,
    )


def _problem(
    signal: pf.Signal,
    name: str,
    samples: Array,
    noise: arguments.Noise,
    joint_axis: JointAxis,
    action: str,
) -> Problem:
    """Describe what all problems have; ``samples`` is (*cshape, sample).

    ``name`` is what messages call the signal.
    """
    cshape = samples.shape[:-1]
    samples = samples.reshape(-1, signal.n_samples)
    given_noise = arguments.noise_per_channel(noise, signal, cshape, name)
    return Problem(
        samples=samples,
        sampling_rate=signal.sampling_rate,
        cshape=cshape,
        groups=_groups(samples, cshape, joint_axis),
        noise=given_noise,
        onsets=[None] * len(samples),
        n_samples=signal.n_samples,
        fft_norm=signal.fft_norm,
        comment=signal.comment,
        action=action,
    )


def _groups(
    samples: Array, cshape: tuple[int, ...], joint_axis: JointAxis
) -> list[Array]:
    """Group the channels of (channel, sample) that are not silent."""
    has_sound = np.asarray(samples.any(axis=1))
    return [
        group[has_sound[group]]
        for group in arguments.joint_groups(
            cshape, samples.shape[1], joint_axis
        )
        if has_sound[group].any()
    ]


def _paired(
    system_output: pf.Signal, system_input: pf.Signal
) -> tuple[Array, Array, Array]:
    """Return the recordings, the excitations, and their pairing.

    They are (*cshape, sample), (excitation, sample), and for each recorded
    channel the index of its excitation.
    """
    recordings = _checks.time_data(system_output, "system_output")
    excitations = _checks.time_data(system_input, "system_input", 0)
    _checks.check_same_rate(
        system_output, system_input, "system_output", "system_input"
    )
    excitations = without_idle_side(excitations)
    excitation_shape = excitations.shape[:-1]
    try:
        cshape = np.broadcast_shapes(system_output.cshape, excitation_shape)
    except ValueError:
        raise ValueError(
            Message(
                "There are {recorded} channels in {system_output} and "
                "{played} in {system_input}, which do not fit. Give one "
                "excitation, or one for each recorded channel.",
                recorded=_checks.counted(system_output.cshape),
                played=_checks.counted(excitation_shape),
            )
        ) from None
    n_recorded = system_output.n_samples
    _checks.check_limits(math.prod(cshape), n_recorded, "system_output")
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
    excitation_of = [
        firsts.setdefault(x.tobytes(), i) for i, x in enumerate(excitations)
    ]
    return (
        np.broadcast_to(recordings, (*cshape, n_recorded)),
        excitations,
        np.broadcast_to(
            np.reshape(excitation_of, excitation_shape), cshape
        ).ravel(),
    )


def _clipping(
    recordings: Array, threshold: ArrayLike | None, excitations: Array
) -> list[Clipping]:
    """Find the clipping of each of the (channel, sample) recordings.

    ``excitations`` is (excitation, sample).
    """
    levels = arguments.clipping_levels(threshold)
    found = [find_clipping(recording, levels) for recording in recordings]
    if not levels and any(x.is_blurred for x in found):
        # An MLS has two levels itself, and a dry recording of it has them too.
        if any(
            np.isfinite(find_clipping(x).levels).all() for x in excitations
        ):
            return [UNCLIPPED if x.is_blurred else x for x in found]
    if levels and any(
        (np.array(x.blurs) > _MOST_OVERSHOOT * np.abs(levels)).any()
        for x in found
    ):
        raise ValueError(
            f"The recording goes far beyond the threshold {threshold!r}, "
            "so it was not clipped there. Give the level in the signal's "
            "unit, or leave it out to have it found."
        )
    return found
