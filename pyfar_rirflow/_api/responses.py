"""The problems whose input is a response: denoising and inpainting."""

from typing import Any

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow import _paper
from pyfar_rirflow._api.arguments import Noise, onset_per_channel
from pyfar_rirflow._api.checks import time_data
from pyfar_rirflow._api.gaps import missing_mask
from pyfar_rirflow._api.note import Note
from pyfar_rirflow._api.problem import Problem
from pyfar_rirflow._core.messages import Message
from pyfar_rirflow._core.runs import runs_of
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate, denoise
from pyfar_rirflow._fast.inpainting import inpaint
from pyfar_rirflow._fast.settings import Fast


class Denoising(Problem):
    """Responses with a noise floor.

    An analysis sets ``measured_only``. The synthetic tail of an earlier
    restoration then counts as unobserved, and is drawn anew.
    """

    action = "denoised; the decay under the noise is synthetic."

    def __init__(
        self,
        signal: pf.Signal,
        noise: Noise = None,
        joint_axis: int | None = -1,
        *,
        onset: ArrayLike | None = None,
        measured_only: bool = False,
    ) -> None:
        super().__init__(signal, time_data(signal), noise, joint_axis)
        self.earlier = Note.read(signal.comment, len(self.samples))
        self.measured_only = measured_only
        self.onsets = onset_per_channel(onset, signal)

    def fit(self, group: Array, settings: Fast) -> Estimate:
        """Solve a group of channels with the default method."""
        measured_for = None
        if self.earlier and self.measured_only:
            measured_for = self.earlier.measured_for[group]
        noise = [self.noise[channel] for channel in group]
        return denoise(
            self.samples[group],
            self.sampling_rate,
            noise,
            settings,
            [self.onsets[channel] for channel in group],
            measured_for,
        )

    def sample_flow(self, channel: int, **options: Any) -> Array:
        """Solve one channel with the paper's method."""
        if self.onsets[channel] is not None:
            raise ValueError(
                Message(
                    "{paper_method} has no {onset}. Leave it out, or use "
                    "{fast_method}."
                )
            )
        return _paper.denoise(self.samples[channel], **options)


class Inpainting(Problem):
    """Responses with gaps."""

    def __init__(
        self,
        signal: pf.Signal,
        gaps: ArrayLike,
        unit: str,
        noise: Noise,
        joint_axis: int | None,
    ) -> None:
        samples, rate = time_data(signal), signal.sampling_rate
        missing = missing_mask(gaps, unit, samples.shape, rate)
        samples = np.where(missing, 0, samples)
        filled = missing.sum(axis=-1).max() / rate
        self.action = f"inpainted; {filled:.3g} s of gaps are synthetic."
        super().__init__(signal, samples, noise, joint_axis)
        self.earlier = Note.read(signal.comment, len(self.samples))
        self.missing = missing.reshape(self.samples.shape)
        self.gaps = runs_of(self.missing.max(axis=0)) / rate

    def fit(self, group: Array, settings: Fast) -> Estimate:
        """Solve a group of channels with the default method."""
        return inpaint(
            self.samples[group],
            self.missing[group],
            self.sampling_rate,
            [self.noise[channel] for channel in group],
            settings,
        )

    def sample_flow(self, channel: int, **options: Any) -> Array:
        """Solve one channel with the paper's method."""
        is_known = ~self.missing[channel]
        return _paper.inpaint(self.samples[channel], is_known, **options)
