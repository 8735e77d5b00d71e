"""The problems whose input is a response: denoising and inpainting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow import _paper
from pyfar_rirflow._api.arguments import Noise, joint_groups, noise_per_channel
from pyfar_rirflow._api.checks import time_data
from pyfar_rirflow._api.gaps import missing_mask
from pyfar_rirflow._api.task import Output, Task, sounding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.problems.denoising import denoise
from pyfar_rirflow._fast.problems.inpainting import inpaint
from pyfar_rirflow._fast.problems.solution import Solution
from pyfar_rirflow._fast.settings import Fast

_BATCH_CHANNELS, _BATCH_SAMPLES = 16, 2**19


def denoising_task(
    signal: pf.Signal, noise: Noise, joint_axis: int | None
) -> Task:
    """Check the arguments of ``denoise``."""
    samples = time_data(signal).reshape(-1, signal.n_samples)
    rate, rows = signal.sampling_rate, joint_groups(signal.cshape, joint_axis)
    labels = np.empty(len(samples), int)
    labels[rows] = np.arange(len(rows))[:, None]
    # Short responses are mostly overhead, which a batch of them shares.
    per_batch = min(_BATCH_CHANNELS, _BATCH_SAMPLES // signal.n_samples)
    step = max(per_batch // rows.shape[1], 1)
    batches = [rows[i : i + step].ravel() for i in range(0, len(rows), step)]

    def solve(
        group: Array, given: Sequence[Array] | None, settings: Fast
    ) -> Solution:
        return denoise(samples[group], rate, given, settings, labels[group])

    return Task(
        _like(signal, "denoised; the decay under the noise is synthetic."),
        sounding(batches, samples),
        noise_per_channel(noise, signal, signal.cshape, "signal"),
        solve,
        lambda index, **options: _paper.denoise(samples[index], **options),
    )


def inpainting_task(
    signal: pf.Signal,
    gaps: ArrayLike,
    unit: str,
    noise: Noise,
    joint_axis: int | None,
) -> Task:
    """Check the arguments of ``inpaint``."""
    samples, rate = time_data(signal), signal.sampling_rate
    missing = missing_mask(gaps, unit, samples.shape, rate)
    missing = missing.reshape(-1, signal.n_samples)
    samples = samples.reshape(missing.shape).copy()
    samples[missing] = 0

    def solve(
        group: Array, given: Sequence[Array] | None, settings: Fast
    ) -> Solution:
        return inpaint(samples[group], missing[group], rate, given, settings)

    def sample_flow(index: int, **options: Any) -> Array:
        return _paper.inpaint(samples[index], ~missing[index], **options)

    filled = missing.sum(axis=1).max() / rate
    return Task(
        _like(signal, f"inpainted; {filled:.3g} s of gaps are synthetic."),
        sounding(joint_groups(signal.cshape, joint_axis), samples),
        noise_per_channel(noise, signal, signal.cshape, "signal"),
        solve,
        sample_flow,
    )


def _like(signal: pf.Signal, action: str) -> Output:
    return Output(
        signal.cshape,
        signal.n_samples,
        signal.sampling_rate,
        signal.fft_norm,
        signal.comment,
        action,
    )
