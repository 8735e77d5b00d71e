"""Check the options of the restorations, and bring each to one form."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow._checks import (
    MIN_SECONDS,
    check_same_rate,
    counted,
    time_data,
)
from pyfar_rirflow._dsp.types import Array, Seed
from pyfar_rirflow._findings.messages import Message, warn
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._paper import Paper
from pyfar_rirflow._result.axes import JointAxis, joint_axes

Method: TypeAlias = Literal["fast", "paper"] | Fast | Paper
Noise: TypeAlias = ArrayLike | pf.Signal | None

# The model of a set holds matrices over all pairs of channels. The limit is
# chosen by hand, and holds two ears at each degree of a turn.
MAX_JOINT_CHANNELS = 1024
# The samples in all channels of a set of several measurements. The limit is
# chosen by hand for its memory, and holds those ears for 1.9 s at 48 kHz.
MAX_SET_SAMPLES = 2**26
_FORMS_OF_GAPS = "(start, stop), a sequence of such pairs, or a boolean array"


def method_settings(method: object) -> Fast | Paper:
    """Return the settings that a method's name stands for."""
    if isinstance(method, Fast | Paper):
        return method
    named: dict[str, Fast | Paper] = {"fast": Fast(), "paper": Paper()}
    if isinstance(method, str) and method in named:
        return named[method]
    error = ValueError if isinstance(method, str) else TypeError
    raise error(
        'method must be "fast", "paper", or an instance of Fast or Paper, '
        f"not {method!r}."
    )


def generator(seed: Seed) -> np.random.Generator:
    """Return the generator of a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "seed must be None, an integer that is not negative, or a "
            f"numpy.random.Generator, not {seed!r}."
        ) from None


def real_array(value: Any, name: str, expected: str) -> Array:
    """Return finite numbers as an array of floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be {expected}, not {value!r:.80}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be {expected}, and finite.")
    return array.astype(float)


def noise_per_channel(
    noise: Noise, signal: pf.Signal, cshape: tuple[int, ...], name: str
) -> list[Array | None]:
    """Return an RMS amplitude (0-d) or a recording (1-d) for each channel."""
    if noise is None:
        return [None] * math.prod(cshape)
    if isinstance(noise, pf.Signal):
        check_same_rate(signal, noise, name, "noise")
        given = time_data(noise, "noise")
        time_axis = [noise.n_samples]
    else:
        expected = "None, an RMS amplitude, one per channel, or a pyfar.Signal"
        given = real_array(noise, "noise", expected)
        time_axis = []
        if (given < 0).any():
            raise ValueError(
                "noise is negative, but it is an RMS amplitude. Convert a "
                "level in dB with 10 ** (level / 20)."
            )
    try:
        given = np.broadcast_to(given, (*cshape, *time_axis))
    except ValueError:
        raise ValueError(
            Message(
                "{noise} has {given} channels, which does not fit the "
                "{measured} of the measurement. {give_noise}.",
                given=counted(given.shape[: given.ndim - len(time_axis)]),
                measured=counted(cshape),
            )
        ) from None
    return [np.asarray(given[index]) for index in np.ndindex(cshape)]


def joint_groups(
    cshape: tuple[int, ...], n_samples: int, joint_axis: JointAxis
) -> Array:
    """Return flat channel indices, with one set in each row.

    A set that is too large falls apart into its measurements, which lie along
    the last joint axis, or else into its channels.
    """
    axes = joint_axes(joint_axis, len(cshape))
    n_joint = math.prod(cshape[axis] for axis in axes)
    per_measurement = cshape[axes[-1]] if axes else 1
    if per_measurement > MAX_JOINT_CHANNELS:
        warn(
            Message(
                "The measurement has {count} channels, but at most {most} are "
                "treated jointly. Each channel is treated on its own instead, "
                "with an uncorrelated tail. Pass {independent_channels} if "
                "the channels are separate measurements.",
                count=per_measurement,
                most=MAX_JOINT_CHANNELS,
            )
        )
        n_joint = 1
    elif n_joint > per_measurement and (
        excess := excess_of_set(n_joint, n_samples)
    ):
        warn(
            f"{excess} Each measurement is treated on its own instead, so the "
            "measurements share no evidence, and their tails are unrelated. "
            "Split the set, or shorten its responses."
        )
        n_joint = per_measurement
    indices = np.arange(math.prod(cshape)).reshape(cshape)
    return np.moveaxis(indices, axes, range(-len(axes), 0)).reshape(
        -1, n_joint
    )


def excess_of_set(n_channels: int, n_samples: int) -> str | None:
    """Name the limit that a set of several measurements exceeds, if any."""
    is_within = n_channels * n_samples <= MAX_SET_SAMPLES
    if is_within and n_channels <= MAX_JOINT_CHANNELS:
        return None
    return (
        f"The set has {n_channels} channels of up to {n_samples} samples, but "
        f"the limit is {MAX_JOINT_CHANNELS} channels and {MAX_SET_SAMPLES} "
        "samples in all."
    )


def onset_per_channel(
    onset: ArrayLike | None, signal: pf.Signal
) -> list[int | None]:
    """Return the sample of each channel's direct sound, if that is given."""
    if onset is None:
        return [None] * math.prod(signal.cshape)
    seconds = real_array(onset, "onset", "a time in s, or one per channel")
    samples = np.round(seconds * signal.sampling_rate)
    if seconds.size > 1 and seconds.shape != signal.cshape:
        raise ValueError(
            f"onset has the shape {seconds.shape}, but the signal has the "
            f"cshape {signal.cshape}. Give one time, or one for each channel."
        )
    if not (
        seconds.size and 0 <= samples.min() <= samples.max() < signal.n_samples
    ):
        raise ValueError(
            Message(
                "{onset} must lie within the signal, which lasts {length:.3f} "
                "s. Give the time of the direct sound in seconds.",
                length=signal.signal_length,
            )
        )
    return list(map(int, np.resize(samples, math.prod(signal.cshape))))


def excited_range(
    frequency_range: ArrayLike | None, sampling_rate: float
) -> tuple[float, float] | None:
    """Return the lower and the upper frequency in Hz."""
    if frequency_range is None:
        return None
    pair = real_array(frequency_range, "frequency_range", "(low, high) in Hz")
    if pair.shape != (2,) or not 0 <= pair[0] < min(
        pair[1], sampling_rate / 2
    ):
        raise ValueError(
            Message(
                "{frequency_range} must be (low, high) in Hz, rising, and "
                "start under half the sampling rate, not {given}.",
                given=repr(frequency_range),
            )
        )
    return float(pair[0]), float(pair[1])


def clipping_levels(threshold: ArrayLike | None) -> tuple[float, float] | None:
    """Return the negative and the positive clipping level."""
    if threshold is None:
        return None
    expected = "a positive level, or a (negative, positive) pair of levels"
    levels = real_array(threshold, "threshold", expected)
    if levels.ndim == 0:
        levels = np.array([-levels, levels])
    if levels.shape != (2,) or not levels[0] < 0 < levels[1]:
        raise ValueError(
            f"threshold must be {expected} in the signal's unit (not in dB), "
            f"not {threshold!r}."
        )
    return float(levels[0]), float(levels[1])


def missing_mask(
    gaps: ArrayLike, unit: str, shape: tuple[int, ...], sampling_rate: float
) -> Array:
    """Return a mask of this shape that is true where samples are missing."""
    if unit not in ("samples", "s"):
        raise ValueError(f'unit must be "samples" or "s", not {unit!r}.')
    try:
        is_mask = np.asarray(gaps).dtype == bool
    except ValueError:
        is_mask = False
    if is_mask:
        mask = np.asarray(gaps)
    else:
        mask = np.zeros(shape[-1], bool)
        for start, stop in _gap_limits(gaps, unit, shape[-1], sampling_rate):
            mask[start:stop] = True
    try:
        if mask.shape[-1:] != shape[-1:]:
            raise ValueError
        missing = np.broadcast_to(mask, shape)
    except ValueError:
        raise ValueError(
            f"The boolean gaps have the shape {mask.shape}, but the signal's "
            f"samples have {shape}. Give one value per sample."
        ) from None
    left = shape[-1] - mask.sum(axis=-1).max()
    if left < MIN_SECONDS * sampling_rate:
        raise ValueError(
            f"The gaps cover all of the signal but {left} samples. Leave at "
            f"least {MIN_SECONDS * 1e3:g} ms; a boolean array is true where "
            "samples are missing."
        )
    return missing


def _gap_limits(
    gaps: ArrayLike, unit: str, n_samples: int, sampling_rate: float
) -> Array:
    """Return the start and the stop of each gap in samples, (gap, 2)."""
    given = real_array(gaps, "gaps", _FORMS_OF_GAPS)
    if given.size and (given.ndim not in (1, 2) or given.shape[-1] != 2):
        raise ValueError(
            f"gaps must be {_FORMS_OF_GAPS}, not an array of shape "
            f"{given.shape}."
        )
    given = given.reshape(-1, 2)
    per_unit = sampling_rate if unit == "s" else 1
    limits = np.round(given * per_unit)
    if unit == "samples" and np.abs(limits - given).max(initial=0) > 1e-6:
        raise ValueError(
            'gaps has fractional limits, but unit is "samples". Pass '
            'unit="s" for seconds, or round the limits.'
        )
    for (start, stop), shown in zip(limits, given, strict=True):
        gap = f"The gap ({shown[0]:.10g}, {shown[1]:.10g})"
        if start >= stop:
            raise ValueError(
                f"{gap} is reversed or empty. Give (start, stop), with the "
                "stop at least one sample after the start."
            )
        if start < 0 or stop > n_samples:
            raise ValueError(
                f"{gap} reaches outside the signal, which runs from 0 to "
                f"{n_samples / per_unit:.10g} {unit}. Check the limits and "
                "their unit."
            )
    return limits.astype(int)
