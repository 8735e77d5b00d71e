"""The problems whose input is a response: denoising and inpainting."""

from collections.abc import Sequence
from typing import Any

import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow import _paper
from pyfar_rirflow._api.arguments import Noise, joint_groups, noise_per_channel
from pyfar_rirflow._api.checks import time_data
from pyfar_rirflow._api.gaps import limits_of, missing_mask
from pyfar_rirflow._api.task import Output, Task, sounding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate, denoise
from pyfar_rirflow._fast.inpainting import inpaint
from pyfar_rirflow._fast.settings import Fast


def denoising_task(
    signal: pf.Signal, noise: Noise, joint_axis: int | None
) -> Task:
    """Check the arguments of ``denoise``."""
    samples = time_data(signal).reshape(-1, signal.n_samples)
    rate, rows = signal.sampling_rate, joint_groups(signal.cshape, joint_axis)

    def solve(
        group: Array, given: Sequence[Array | None], settings: Fast
    ) -> Estimate:
        return denoise(samples[group], rate, given, settings)

    return Task(
        _like(signal, "denoised; the decay under the noise is synthetic."),
        sounding(rows, samples),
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
        group: Array, given: Sequence[Array | None], settings: Fast
    ) -> Estimate:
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
        limits_of(missing) / rate,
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
