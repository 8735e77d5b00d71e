"""Fit the options to each input: its channels and its sampling rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import pyfar as pf

from pyfar_rirflow._batch.outcome import Result
from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._finishing.resampling import resample


@dataclass(frozen=True)
class Channels:
    """What ``--channel`` and ``--loopback`` say of a file's channels."""

    chosen: Sequence[int] | None = None
    loopback: int | None = None

    def measured(self, signal: pf.Signal) -> pf.Signal:
        """Return the channels to restore."""
        if self.chosen:
            return pick(signal, self.chosen, "--channel")
        if self.loopback is None:
            return signal
        others = [n for n in range(signal.cshape[0]) if n != self.loopback]
        if not others:
            raise ValueError(
                "The file holds only the loopback. Pass a recording with the "
                "microphone on another channel, or pass the loopback with -x."
            )
        return pick(signal, others, "--loopback")


@dataclass(frozen=True)
class Call(Generic[Result]):
    """A function of one signal with its keywords. It travels to workers.

    Attributes
    ----------
    seconds
        The length of the result of a deconvolution.
    """

    function: Callable[..., Result]
    keywords: dict[str, Any]
    channels: Channels
    seconds: float | None = None

    def __call__(self, signal: pf.Signal, **more: Any) -> Result:
        """Call the function on the chosen channels."""
        keywords, rate = self.keywords | more, signal.sampling_rate
        if (noise := keywords.get("noise")) is not None:
            keywords["noise"] = self._matched(noise, signal)
        if (played := self.excitation(signal)) is not None:
            given = keywords["system_input"]
            if given is not None and given.sampling_rate != rate:
                warn(
                    "The excitation was resampled from "
                    f"{given.sampling_rate:g} to {rate:g} Hz, the recording's "
                    "rate."
                )
            keywords["system_input"] = played
            keywords["n_samples"] = self.seconds and round(self.seconds * rate)
        return self.function(self.channels.measured(signal), **keywords)

    def excitation(self, recording: pf.Signal) -> pf.Signal | None:
        """Return what was played, if the inputs are recordings."""
        if "system_input" not in self.keywords:
            return None
        if self.channels.loopback is not None:
            return pick(recording, [self.channels.loopback], "--loopback")
        given = self._matched(self.keywords["system_input"], recording)
        return resample(given, recording.sampling_rate, "time")

    def _matched(self, other: pf.Signal, signal: pf.Signal) -> pf.Signal:
        """Choose the same channels of a file that has as many as the input."""
        is_alike = other.cshape == signal.cshape
        return self.channels.measured(other) if is_alike else other


def pick(signal: pf.Signal, numbers: Sequence[int], flag: str) -> pf.Signal:
    """Return these channels, in this order."""
    if len(signal.cshape) > 1:
        raise ValueError(
            f"{flag} needs one row of channels, but the file holds "
            f"{' by '.join(map(str, signal.cshape))}. Leave it out."
        )
    if max(numbers) >= signal.cshape[0]:
        raise ValueError(
            f"There is no channel {max(numbers)}. {flag} counts from 0, so "
            f"the file's last channel is {signal.cshape[0] - 1}."
        )
    return pf.Signal(
        signal.time[list(numbers)],
        signal.sampling_rate,
        fft_norm=signal.fft_norm,
        comment=signal.comment,
    )
