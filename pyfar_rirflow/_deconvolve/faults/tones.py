"""Subtract hum, and tones that waver, as spectral lines.

The lines are the bins in which the spectrum of the residual stands far over
that of its neighbours. The tone t is the signal in these bins that leaves none
of them in the residual, which also continues it under the sweep:

    B R t = B r

B keeps the bins, and R maps a signal to what it adds to the residual r.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage, signal
from scipy.sparse.linalg import LinearOperator, gmres

from pyfar_rirflow._deconvolve.faults.cost import Correction
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible

# The constants are chosen by hand.

# The power spectrum is averaged over this many bins.
_TONE_SMOOTHING_BINS = 9
# Steady noise then stays under this many times the median of its neighbours
# within this width.
_TONE_PEAK_RATIO = 8
_TONE_NEIGHBOURS_HZ = 50
# The skirts of a line reach down to this many times that median.
_TONE_SKIRT_RATIO = 2
# A line is named from this share of the strongest one's power on. A weaker one
# may be a side lobe.
_NAMED_TONE_SHARE = 0.01
_LOWEST_TONE_HZ = 30
# Most rooms have some tones in their noise, and the fit subtracts the steady
# ones. So a tone is only a fault with this many times the power of the other
# noise in its octave. What a correction leaves of it needs the second ratio.
TONE_OVER_NOISE = 20
_TONE_REST_OVER_NOISE = 1
# A tone sounds at both ends of the recording, while a mode of the room does
# not sound before the sweep. Each end is this share of the recording, and has
# at least this share of the tone's mean power.
_TONE_END_LENGTH_SHARE = 1 / 12
_TONE_END_POWER_SHARE = 0.1
# More iterations take sound of the room into the tone.
_TONE_GMRES_ITERATIONS = 3


def candidates(fit: RecordingFit) -> Iterator[Correction]:
    """Propose to subtract the lines of the residual."""
    channel = fit.channel
    residual = fit.residual
    # The residual of a periodic excitation repeats, and so has lines too.
    if fit.setup.is_periodic:
        return
    is_line, power, frequencies = spectral_lines(
        residual, channel.sampling_rate
    )
    size = 2 * (is_line.size - 1)

    def within_lines(samples: Array) -> Array:
        spectrum = fft.rfft(samples, size) * is_line
        return fft.irfft(spectrum, size)[: samples.size]

    is_known = any(x.kind == "hum" for x in channel.findings)
    least = _TONE_REST_OVER_NOISE if is_known else TONE_OVER_NOISE
    if over_noise(is_line, power, frequencies) < least:
        return
    if not _is_tone(fit, shown := within_lines(residual)):
        return
    system = LinearOperator(
        (residual.size, residual.size),
        lambda x: within_lines(fit.residual_of(x)),
        dtype=float,
    )
    tone, _ = gmres(
        system, shown, rtol=0.01, restart=_TONE_GMRES_ITERATIONS, maxiter=1
    )
    lines = tuple(
        float(np.average(frequencies[a:b], weights=power[a:b]))
        for a, b in runs_of(is_line)
        if power[a:b].max() > _NAMED_TONE_SHARE * power[is_line].max()
    )
    found = Finding("hum", size=10 * np.log10(tone.var()), frequencies=lines)
    corrected = replace(channel, samples=channel.samples - tone).with_cause(
        found
    )
    # Each bin has two degrees of freedom, which noise alone would fill.
    yield Correction(
        corrected, len(lines) + is_line.sum() / _TONE_SMOOTHING_BINS
    )


def over_noise(is_line: Array, power: Array, frequencies: Array) -> float:
    """Return the power of lines over that of the rest, in the worst octave.

    The arguments are the results of `spectral_lines`.
    """
    octaves = np.log2(np.maximum(frequencies / _LOWEST_TONE_HZ, 1)).astype(int)
    lines = np.bincount(octaves, np.where(is_line, power, 0))
    rest = np.bincount(octaves, np.where(is_line, 0, power))
    return float(np.max(lines / (rest + 1e-30)))


def _is_tone(fit: RecordingFit, shown: Array) -> bool:
    """Tell whether lines matter in some octave, and sound at both ends.

    ``shown`` is the residual within the lines, (sample,).
    """
    own = fit.octave_powers(shown)[0].sum(axis=1)
    whole = fit.octave_powers(fit.channel.samples)[0].sum(axis=1)
    share = (own / whole)[fit.basis.octaves > _LOWEST_TONE_HZ].max()
    end = round(_TONE_END_LENGTH_SHARE * shown.size)
    at_ends = min(shown[:end].var(), shown[-end:].var()) / shown.var()
    return at_ends > _TONE_END_POWER_SHARE and not is_negligible(
        10 * np.log10(share)
    )


def spectral_lines(samples: Array, rate: float) -> tuple[Array, Array, Array]:
    """Return which bins are lines, and the powers and frequencies of all.

    ``samples`` is (sample,). The results are (bin,), and the last is in Hz.
    """
    size = 2 * fft.next_fast_len(samples.size // 2 + 1, real=True)
    window = signal.windows.tukey(samples.size, 0.1) / (np.ptp(samples) or 1)
    power = np.abs(fft.rfft((samples * window).astype(np.float32), size)) ** 2
    frequencies = fft.rfftfreq(size, 1 / rate)
    width = max(
        round(_TONE_NEIGHBOURS_HZ / frequencies[1]), 2 * _TONE_SMOOTHING_BINS
    )
    smooth = ndimage.uniform_filter1d(
        power.astype(float), _TONE_SMOOTHING_BINS
    )
    groups = np.pad(smooth, (0, -smooth.size % width), "edge")
    medians = np.median(groups.reshape(-1, width), axis=1)
    centres = (np.arange(medians.size) + 0.5) * width
    ratio = smooth / np.interp(
        np.arange(smooth.size), centres, medians + 1e-30
    )
    # The skirts of a line belong to it.
    skirts, _ = ndimage.label(ratio > _TONE_SKIRT_RATIO)
    peaks = skirts[
        (ratio > _TONE_PEAK_RATIO) & (frequencies > _LOWEST_TONE_HZ)
    ]
    return np.isin(skirts, peaks), power, frequencies
