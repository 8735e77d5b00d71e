"""Correct by spectral lines: hum, and tones that waver.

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

from pyfar_rirflow._deconvolve.explanation import Correction, Explanation
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible

# The spectrum is averaged over this many bins. Steady noise then stays under
# this many times the median of its neighbours within the width in Hz.
_SMOOTHED_BINS, _LINE_RATIO, _NEIGHBOURS_HZ = 9, 8, 50
_SKIRT_RATIO = 2
_NAMED_SHARE = 0.01  # of the strongest line; a weaker one may be a side lobe
_LOWEST_HZ = 30
# A tone sounds at both ends of the recording, with at least this share of its
# mean power. A mode of the room does not sound before the sweep.
_END_SHARE, _LEAST_AT_ENDS = 1 / 12, 0.1
_N_ITERATIONS = 4


def candidates(explanation: Explanation) -> Iterator[Correction]:
    """Propose to subtract the lines of the residual."""
    track, residual = explanation.track, explanation.residual
    # The residual of a periodic excitation repeats, and so has lines too.
    if explanation.measurement.is_periodic:
        return
    is_line, power, frequencies = lines_of(residual, track.sampling_rate)
    size = 2 * (is_line.size - 1)

    def within_lines(samples: Array) -> Array:
        spectrum = fft.rfft(samples, size) * is_line
        return np.asarray(fft.irfft(spectrum, size)[: samples.size])

    if not (
        is_line.any()
        and _is_tone(explanation, shown := within_lines(residual))
    ):
        return
    system = LinearOperator(
        (residual.size, residual.size),
        lambda x: within_lines(explanation.unexplained(x)),
        dtype=float,
    )
    tone, _ = gmres(system, shown, rtol=0.01, restart=_N_ITERATIONS, maxiter=1)
    lines = tuple(
        float(np.average(frequencies[a:b], weights=power[a:b]))
        for a, b in runs_of(is_line)
        if power[a:b].max() > _NAMED_SHARE * power[is_line].max()
    )
    found = Finding("hum", size=10 * np.log10(tone.var()), frequencies=lines)
    corrected = replace(track, samples=track.samples - tone).with_cause(found)
    # Each bin has two degrees of freedom, which noise alone would fill.
    yield Correction(corrected, len(lines) + is_line.sum() / _SMOOTHED_BINS)


def _is_tone(explanation: Explanation, shown: Array) -> bool:
    """Tell whether lines matter in some octave, and sound at both ends."""
    own, whole = (
        explanation.powers(x)[0].sum(axis=1)
        for x in (shown, explanation.track.samples)
    )
    share = (own / whole)[explanation.basis.octaves > _LOWEST_HZ].max()
    end = round(_END_SHARE * shown.size)
    at_ends = min(shown[:end].var(), shown[-end:].var()) / shown.var()
    return at_ends > _LEAST_AT_ENDS and not is_negligible(10 * np.log10(share))


def lines_of(samples: Array, rate: float) -> tuple[Array, Array, Array]:
    """Return which bins are lines, and the powers and frequencies of all."""
    size = 2 * fft.next_fast_len(samples.size // 2 + 1, real=True)
    window = signal.windows.tukey(samples.size, 0.1) / (np.ptp(samples) or 1)
    power = np.abs(fft.rfft((samples * window).astype(np.float32), size)) ** 2
    frequencies = fft.rfftfreq(size, 1 / rate)
    width = max(round(_NEIGHBOURS_HZ / frequencies[1]), 2 * _SMOOTHED_BINS)
    smooth = ndimage.uniform_filter1d(power.astype(float), _SMOOTHED_BINS)
    groups = np.pad(smooth, (0, -smooth.size % width), "edge")
    medians = np.median(groups.reshape(-1, width), axis=1)
    centres = (np.arange(medians.size) + 0.5) * width
    ratio = smooth / np.interp(
        np.arange(smooth.size), centres, medians + 1e-30
    )
    # The skirts of a line belong to it.
    skirts, _ = ndimage.label(ratio > _SKIRT_RATIO)
    peaks = skirts[(ratio > _LINE_RATIO) & (frequencies > _LOWEST_HZ)]
    return np.isin(skirts, peaks), power, frequencies
