"""The last step before a convolver."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pyfar as pf

from pyfar_rirflow import _checks
from pyfar_rirflow._api.arguments import generator
from pyfar_rirflow._api.extent import audible_end, lead_in
from pyfar_rirflow._api.restore import inpaint
from pyfar_rirflow._dsp.dither import BITS, dither
from pyfar_rirflow._dsp.resampling import resample
from pyfar_rirflow._dsp.types import Seed
from pyfar_rirflow._findings.messages import Message, warn

Subtype: TypeAlias = Literal["PCM_16", "PCM_24"] | None


def finish(
    signal: pf.Signal | list[pf.Signal] | tuple[pf.Signal, ...],
    *,
    trim: bool = False,
    sampling_rate: float | None = None,
    n_samples: int | None = None,
    n_fade_out: int = 0,
    peak: float | None = None,
    energy: float | None = None,
    subtype: Subtype = None,
    seed: Seed = None,
) -> pf.Signal | list[pf.Signal]:
    """Trim, resample, fade and normalise restored responses.

    All channels get one shift and one gain, so they keep their relative
    delays and levels. Only the steps that you ask for are done, in the order
    of the parameters. See :doc:`/convolver`.

    Parameters
    ----------
    signal : pyfar.Signal or list of pyfar.Signal
        The responses. Those of a list also share one shift and one gain.
    trim : bool, optional
        Remove the lead-in, up to 2 ms before the first sound. What swells into
        the peak stays, as in a linear-phase filter. Without ``n_samples``,
        also remove the end that holds less than -96 dB of each channel's
        energy.
    sampling_rate : float, optional
        The new rate in Hz. The frequency response keeps its level, as with
        ``match_amplitude="freq"`` in :py:func:`pyfar.dsp.resample`.
    n_samples : int, optional
        The length of the result, at its sampling rate. If that is longer than
        the response, :py:func:`inpaint` continues the decay. It continues a
        noise floor too, so use :py:func:`denoise` first.
    n_fade_out : int, optional
        The number of samples at the end that are faded with half a Hann
        window.
    peak : float, optional
        Scale the largest sample to this magnitude, where 1 is full scale.
    energy : float, optional
        In place of ``peak``: scale the sum of the squared samples to this
        value, as a mean over the channels. Responses of equal energy sound
        about equally loud in a convolver. Of a list, the loudest gets it.
    subtype : "PCM_16" or "PCM_24", optional
        Round to this format with triangular dither. Then pass the same
        ``subtype`` to :py:func:`pyfar.io.write_audio`, which adds no dither.
    seed : optional
        As in :py:func:`denoise`, for the continued decay and the dither.

    Returns
    -------
    pyfar.Signal or list of pyfar.Signal
        The finished responses. The ``comment`` holds the shift and the gain.

    Warns
    -----
    RestorationWarning
        If ``n_samples`` cuts off most of a response, or if the dither hides
        its decay.

    Examples
    --------
    Continue a response that was cropped, and fade it out.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> cropped = pf.dsp.time_crop(rf.synthetic.room(seed=1), (0, 19199))
        >>> ready = rf.finish(
        ...     cropped, n_samples=48000, n_fade_out=4800, seed=0)
        >>> ax = pf.plot.time(ready, dB=True, label="finished")
        >>> ax = pf.plot.time(cropped, dB=True, label="cropped")
        >>> legend = ax.legend()
    """
    steps = Finishing(
        trim, sampling_rate, peak, energy, subtype, n_samples, n_fade_out
    )
    is_list = isinstance(signal, list | tuple)
    signals = [_checked(x) for x in (signal if is_list else [signal])]
    rng, start = generator(seed), steps.start(signals)
    shaped = [steps.shaped(x, start, rng) for x in signals]
    gain = steps.gain(steps.size(shaped))
    finished = [steps.scaled(x, gain, rng) for x in shaped]
    return finished if is_list else finished[0]


@dataclass(frozen=True)
class Finishing:
    """The steps of `finish`, between which a folder agrees on its values."""

    trim: bool
    sampling_rate: float | None
    peak: float | None
    energy: float | None
    subtype: Subtype
    n_samples: int | None = None
    n_fade_out: int = 0

    def __post_init__(self) -> None:
        if self.n_samples is not None:
            _checks.positive_integer(self.n_samples, "n_samples")
        if self.n_fade_out != 0:
            _checks.positive_integer(self.n_fade_out, "n_fade_out")
        low, high = _checks.SAMPLING_RATES
        if not _is_within(self.sampling_rate, low, high):
            raise ValueError(
                f"sampling_rate must be from {low} to {high} Hz, not "
                f"{self.sampling_rate!r}."
            )
        if self.peak == 0 or not _is_within(self.peak, 0, math.inf):
            raise ValueError(
                f"peak must be a positive amplitude, not {self.peak!r}. "
                "Convert a level in dB with 10 ** (level / 20)."
            )
        if self.energy == 0 or not _is_within(self.energy, 0, math.inf):
            raise ValueError(
                f"energy must be a positive number, not {self.energy!r}. "
                "Convert a level in dB with 10 ** (level / 10)."
            )
        if self.peak and self.energy:
            raise ValueError("peak and energy both set the level. Pass one.")
        if self.subtype not in (None, *BITS):
            raise ValueError(
                f'subtype must be "PCM_16" or "PCM_24", not {self.subtype!r}. '
                "Leave it out for floating-point samples."
            )

    def start(self, signals: Iterable[pf.Signal]) -> float:
        """Return the seconds to remove; infinity if all is silent."""
        return min(map(lead_in, signals), default=math.inf) if self.trim else 0

    def size(self, signals: Iterable[pf.Signal]) -> float:
        """Return the largest peak, or the root of the largest energy."""
        if self.energy:
            sizes = (
                np.sqrt(np.sum(x.time**2, axis=-1).mean()) for x in signals
            )
        else:
            sizes = (np.abs(x.time).max() for x in signals)
        return float(max(sizes, default=0))

    def gain(self, size: float) -> float:
        """Return the factor for responses of this `size`."""
        wanted = math.sqrt(self.energy) if self.energy else self.peak
        return wanted / size if wanted and size else 1

    def shaped(
        self, signal: pf.Signal, start: float, rng: np.random.Generator
    ) -> pf.Signal:
        """Return the response from ``start`` on, at its rate and length."""
        rate = self.sampling_rate or signal.sampling_rate
        first = round(start * rate) if math.isfinite(start) else 0
        if self.n_samples:
            n_channels = math.prod(signal.cshape)
            _checks.check_limits(n_channels, self.n_samples, "n_samples")
            needed = (first + self.n_samples) * signal.sampling_rate / rate
            signal = _continued(signal, math.ceil(needed), rng)
        resampled = resample(signal, rate, "freq")
        stop = resampled.n_samples
        if self.n_samples:
            stop = first + self.n_samples
            _warn_if_mostly_cut(resampled, stop)
        elif self.trim:
            stop = audible_end(resampled)
        # A silent signal of a list may end before the others start.
        samples = resampled.time[..., min(first, stop - 1) : stop]
        result = pf.Signal(
            samples.copy(), rate, None, "time", signal.fft_norm, signal.comment
        )
        if first:
            _note(result, f"the first {1e3 * first / rate:.3f} ms were cut.")
        return _faded(result, self.n_fade_out)

    def scaled(
        self, signal: pf.Signal, gain: float, rng: np.random.Generator
    ) -> pf.Signal:
        """Give a result of `shaped` its level and its format, in place."""
        signal.time = signal.time * gain
        if gain != 1:
            _note(signal, f"the gain is {20 * math.log10(gain):+.2f} dB.")
        if self.subtype:
            signal.time = dither(signal.time, BITS[self.subtype], rng)
        return signal


def _checked(signal: pf.Signal) -> pf.Signal:
    """Return it in the time domain, and leave the caller's in its own."""
    return pf.Signal(
        _checks.time_data(signal, min_seconds=0).copy(),
        signal.sampling_rate,
        fft_norm=signal.fft_norm,
        comment=signal.comment,
    )


def _is_within(value: object, low: float, high: float) -> bool:
    if value is None:
        return True
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return math.isfinite(value) and low <= float(value) <= high


def _continued(
    signal: pf.Signal, n_samples: int, rng: np.random.Generator
) -> pf.Signal:
    """Fill what follows each channel's last sample that is not zero."""
    if n_samples <= signal.n_samples:
        return signal
    padded = pf.dsp.pad_zeros(signal, n_samples - signal.n_samples)
    sounds = padded.time != 0
    ends = n_samples - np.argmax(sounds[..., ::-1], axis=-1, keepdims=True)
    # What is briefer than this, such as a bare impulse, shows no decay.
    has_decay = ends >= _checks.MIN_SECONDS * signal.sampling_rate
    missing = has_decay & (np.arange(n_samples) >= ends)
    if not missing.any():
        return padded
    # A floor that was only guessed would stop the decay.
    return inpaint(padded, missing, noise=0, seed=rng)


def _warn_if_mostly_cut(signal: pf.Signal, stop: int) -> None:
    energy = signal.time**2
    if np.any(energy[..., stop:].sum(-1) > energy[..., :stop].sum(-1)):
        warn(
            Message(
                "Most of a channel's energy comes after the requested length, "
                "and was cut off. Raise {n_samples}."
            )
        )


def _faded(signal: pf.Signal, n_fade_out: int) -> pf.Signal:
    if not n_fade_out:
        return signal
    last, rate = signal.n_samples - 1, signal.sampling_rate
    if n_fade_out > last:
        raise _checks.refusal(
            "n_fade_out",
            f"lasts {n_fade_out / rate:.3g} s, and the response "
            f"only {signal.n_samples / rate:.3g} s. Choose a shorter fade.",
        )
    return pf.dsp.time_window(signal, (last - n_fade_out, last), shape="right")


def _note(signal: pf.Signal, text: str) -> None:
    lines = signal.comment, f"pyfar_rirflow (finish): {text}"
    signal.comment = "\n".join(filter(None, lines))
