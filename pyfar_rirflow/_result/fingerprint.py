"""Recognise the channels that a note was written for.

The fine structure of a reverberation is random, and so tells one response from
all others. A *fingerprint* samples it in a few frames along the decay. Each
bit says which of two neighbouring frequencies is louder in a frame.

The frames are placed in seconds from the loudest part, and the frequencies are
in Hz. So the bits do not depend on the gain, the polarity, the delay or the
sampling rate, and rounding or a fade changes only a few. Every frame must
agree, since another take of the same room differs only late in its decay.
"""

import base64
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from pyfar_rirflow._checks import SAMPLING_RATES
from pyfar_rirflow._dsp.types import Array

# Stored notes depend on the values down to the tolerances. Other values need
# new keys in the note.
# Every supported sampling rate holds the band from 0 Hz up to here.
_FINGERPRINT_BAND_HZ = SAMPLING_RATES[0] / 2
# The last frame is centred near the 45 dB that T30 needs (ISO 3382-1).
_FINGERPRINT_DEPTH_DB = 50
# The other values are chosen by hand.
_N_FINGERPRINT_FRAMES = 4
_FINGERPRINT_HZ = np.linspace(250, 1750, 25)
# The direct sound and the ringing of the band's filter end within this time.
_FINGERPRINT_MARGIN_SECONDS = 0.005
# The frames together last one of these times, whose index is stored.
_FINGERPRINT_SPANS_SECONDS = 0.02 * 2 ** (np.arange(96) / 8)
# This many of a frame's 24 bits may differ. Independent bits would come as
# close in one frame of 300.
_MOST_CHANGED_BITS = 5
# MP3 smears the direct sound into the first frame. So that frame may have this
# many more, if rounding has left all bits of the others to count.
_SMEARED_BITS = 2
# Rounding may turn a bit whose two amplitudes differ by less than this many
# RMS values of its noise. Such a bit is not counted.
_ROUNDING_TOLERANCE = 2
# In this many frames all bits count, or a coarse format would fit any note.
_N_STRICT_FRAMES = 2
# The sums of a set may change by this RMS value in a frame. It is half of the
# 0.58 that one channel adds, whose contrasts are uniform from -1 to 1.
_LARGEST_SET_CHANGE = 0.29
# A fingerprint takes 17 characters. With more channels, the comment would pass
# the 2 kB that libsndfile reads of a tag, so the set gets one fingerprint.
_MOST_FINGERPRINTS = 80

_CONTRAST_SHAPE = (_N_FINGERPRINT_FRAMES, _FINGERPRINT_HZ.size - 1)
_CHANNEL_RECORD = np.dtype(
    [("span", "u1"), ("bits", "u1", math.prod(_CONTRAST_SHAPE) // 8)]
)
_SET_RECORD = np.dtype([("span", "u1"), ("sums", "<f4", _CONTRAST_SHAPE)])


def fingerprinted(samples: Array, sampling_rate: float) -> dict[str, str]:
    """Return the entry of a note that recognises (channel, sample)."""
    if len(samples) > _MOST_FINGERPRINTS:
        # A few channels are enough to find a span that suits the set.
        some = np.flatnonzero(samples.any(axis=1))[:_MOST_FINGERPRINTS]
        spans = [_LowBand.of(samples[x], sampling_rate).span() for x in some]
        span = int(np.median(spans or [0]))
        sums = _summed_contrasts(samples, sampling_rate, span)
        return {"set_fingerprint": _encoded([(span, sums)], _SET_RECORD)}
    records = []
    for channel in samples:
        band = _LowBand.of(channel, sampling_rate)
        span = band.span()
        records.append((span, np.packbits(band.rises(span) > 0)))
    return {"fingerprints": _encoded(records, _CHANNEL_RECORD)}


def recognised(
    stored: dict[str, Any], samples: Array, sampling_rate: float
) -> Array:
    """Tell which fingerprints of a stored note fit (channel, sample).

    The result is (channel, fingerprint). A damaged entry raises a
    ``ValueError``.
    """
    if "set_fingerprint" in stored:
        (record,) = _decoded(stored["set_fingerprint"], _SET_RECORD)
        sums = _summed_contrasts(samples, sampling_rate, record["span"])
        with np.errstate(invalid="ignore"):  # Damaged bytes may be no number.
            change = np.sqrt(np.mean((sums - record["sums"]) ** 2, axis=1))
        return np.full((len(samples), 1), all(change <= _LARGEST_SET_CHANGE))
    records = _decoded(stored.get("fingerprints"), _CHANNEL_RECORD)
    bits = np.unpackbits(records["bits"], axis=1).reshape(-1, *_CONTRAST_SHAPE)
    spans, span_of_record = np.unique(records["span"], return_inverse=True)
    fits = []
    for channel in samples:
        band = _LowBand.of(channel, sampling_rate)
        rises = np.array([band.rises(span) for span in spans])[span_of_record]
        counts = np.abs(rises) > _ROUNDING_TOLERANCE
        counts[:, :_N_STRICT_FRAMES] = True
        n_changed = np.sum(counts & ((rises > 0) != bits), axis=2)
        is_exact = n_changed.sum(axis=1) == 0
        n_changed[counts.all(axis=(1, 2)), 0] -= _SMEARED_BITS
        is_near = n_changed.max(axis=1) <= _MOST_CHANGED_BITS
        # Channels may be nearly alike, so an exact fit rules out the others.
        fits.append(is_exact if is_exact.any() else is_near)
    return np.array(fits)


@dataclass(frozen=True)
class _LowBand:
    """The band of a channel that its fingerprint is taken from.

    Attributes
    ----------
    analytic
        The analytic signal of the band, (sample,).
    seconds
        The time of each sample after the loudest part, (sample,).
    rounding
        The power that rounding to integers adds to a spectrum, per second of
        the signal. It is tiny if the samples are floats.
    """

    analytic: Array
    seconds: Array
    rounding: float

    @classmethod
    def of(cls, samples: Array, sampling_rate: float) -> "_LowBand":
        """Filter a channel, (sample,), and lower its sampling rate."""
        # The zeros keep the ringing of the filter from wrapping around.
        n_zeros = math.ceil(_FINGERPRINT_MARGIN_SECONDS * sampling_rate)
        magnitude = np.abs(samples)
        peak = magnitude.max() or 1
        # Single precision is quicker, and reaches far under the last frame.
        padded = np.zeros(samples.size + 2 * n_zeros, np.float32)
        np.divide(samples, peak, out=padded[n_zeros:-n_zeros])
        size = fft.next_fast_len(padded.size, real=True)
        duration = size / sampling_rate
        n_bins = int(_FINGERPRINT_BAND_HZ * duration)
        spectrum = fft.rfft(padded, size)[:n_bins].astype(complex)
        spectrum *= _band_gain(np.arange(n_bins) / duration)
        # With twice the samples, the centre does not depend on their grid.
        analytic = fft.ifft(spectrum, fft.next_fast_len(2 * n_bins))
        seconds = np.arange(analytic.size) * duration / analytic.size
        # Unlike the largest peak, this centre cannot jump to another peak.
        power = analytic.real**2 + analytic.imag**2
        weights = power * power * power
        centre = np.sum(weights * seconds) / (weights.sum() or 1)
        # The smallest sample is one step of an integer format. Rounding with
        # triangular dither has an RMS error of half a step.
        step = magnitude[magnitude > 0].min(initial=peak) / peak
        step = max(step, np.finfo(float).eps)
        return cls(analytic, seconds - centre, (step / 2) ** 2 * sampling_rate)

    def span(self) -> int:
        """Return the index of the longest span within the top of the decay."""
        is_decay = self.seconds > _FINGERPRINT_MARGIN_SECONDS
        power = np.abs(self.analytic[is_decay]) ** 2
        # This is Schroeder's backward integration.
        remaining = np.cumsum(power[::-1])[::-1]
        least = power.sum() * 10 ** (-_FINGERPRINT_DEPTH_DB / 10)
        end = self.seconds[is_decay][remaining > least].max(initial=0)
        return int(np.count_nonzero(_FINGERPRINT_SPANS_SECONDS[1:] <= end))

    def rises(self, span: int) -> Array:
        """Return how the amplitude rises to the next frequency, (frame, pair).

        The unit is the RMS amplitude that rounding adds.
        """
        length = _FINGERPRINT_SPANS_SECONDS[span] / _N_FINGERPRINT_FRAMES
        # The mean square of a Hann window is 3/8.
        noise = 3 / 8 * length * self.rounding
        return np.diff(np.sqrt(self._powers(span) / noise))

    def contrasts(self, span: int) -> Array:
        """Compare the powers at neighbouring frequencies, (frame, pair).

        A contrast is their difference over their sum, and 0 in silence.
        """
        powers = self._powers(span)
        sums = powers[:, 1:] + powers[:, :-1]
        return np.diff(powers) / np.where(sums > 0, sums, 1)

    def _powers(self, span: int) -> Array:
        """Return the power spectra of the frames, (frame, frequency)."""
        length = _FINGERPRINT_SPANS_SECONDS[span] / _N_FINGERPRINT_FRAMES
        spacing = _FINGERPRINT_HZ[1] - _FINGERPRINT_HZ[0]
        powers = np.empty((_N_FINGERPRINT_FRAMES, _FINGERPRINT_HZ.size))
        for frame in range(_N_FINGERPRINT_FRAMES):
            limits = np.array([frame, frame + 1]) * length
            inside = slice(*np.searchsorted(self.seconds, limits))
            seconds = self.seconds[inside]
            window = np.sin(np.pi * seconds / length) ** 2
            # Each product shifts the next frequency down to 0 Hz, which is
            # faster than an exponential for each.
            shifted = window * self.analytic[inside]
            shifted *= np.exp(-2j * np.pi * _FINGERPRINT_HZ[0] * seconds)
            shift = np.exp(-2j * np.pi * spacing * seconds)
            for index in range(_FINGERPRINT_HZ.size):
                powers[frame, index] = abs(shifted.sum()) ** 2
                shifted *= shift
        return powers / _band_gain(_FINGERPRINT_HZ) ** 2


def _band_gain(frequencies: Array) -> Array:
    """Return a Hann window over the band, at frequencies in Hz."""
    return np.sin(np.pi * frequencies / _FINGERPRINT_BAND_HZ) ** 2


def _summed_contrasts(
    samples: Array, sampling_rate: float, span: int
) -> Array:
    """Add up the contrasts of (channel, sample), which forgets their order."""
    sums = np.zeros(_CONTRAST_SHAPE)
    for channel in samples:
        sums += _LowBand.of(channel, sampling_rate).contrasts(span)
    return sums


def _encoded(records: list[tuple[int, Array]], layout: np.dtype[Any]) -> str:
    text = base64.b64encode(np.array(records, layout).tobytes()).decode()
    # SoX would take all before an equals sign for the key of a tag.
    return text.rstrip("=")


def _decoded(text: object, layout: np.dtype[Any]) -> Array:
    """Return the records of `_encoded`, or raise a ``ValueError``."""
    if not isinstance(text, str):
        raise ValueError("The note has no fingerprints.")
    padding = "=" * (-len(text) % 4)
    content = base64.b64decode(text + padding, validate=True)
    records = np.frombuffer(content, layout)
    if not 0 < records.size <= _MOST_FINGERPRINTS:
        raise ValueError("The note has a wrong number of fingerprints.")
    if records["span"].max() >= _FINGERPRINT_SPANS_SECONDS.size:
        raise ValueError("A fingerprint has an unknown span.")
    return records
