"""What is left in the residual after all corrections."""

import numpy as np
from scipy.signal import fftconvolve, find_peaks

from pyfar_rirflow._deconvolve.excess import Excess
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.stft import Frames
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

_LEAST_MET = 0.2  # of the first lag's noise; later lags count as unobserved
# A residual with this share of the recording's power is 10 % of distortion.
# It is no steady noise if it stands this far over that in the pauses.
_MOST_UNEXPLAINED, _OVER_FLOOR, _LEVEL_SECONDS = 0.01, 10, 0.1
_LOUD, _PAUSE = 0.2, 0.01  # of the greatest power that the response explains
_MOMENT_SECONDS = 0.032
# A loud moment has this share of the recording's energy in one frame, and this
# many times the usual power.
_NOTED, _RISE = 1e-5, 6
_APART_SECONDS = 0.4  # a door's latch and its slam are one disturbance


def loud_moments(unwanted: Array, track: Track) -> list[Finding]:
    """Name the loud parts of what was taken out of a track."""
    size = round(_MOMENT_SECONDS * track.sampling_rate)
    energy = np.pad(frame_powers(unwanted, size) * size, 1)
    least = max(
        _NOTED * track.samples @ track.samples, _RISE * np.median(energy)
    )
    peaks, _ = find_peaks(
        energy, least, distance=_APART_SECONDS / _MOMENT_SECONDS
    )
    return [
        track.sound("disturbed recording", (peak - 0.5) * size, energy[peak])
        for peak in peaks
    ]


def distortion(
    recording: Array, residual: Array, sampling_rate: float
) -> list[Finding]:
    """Name a large residual that comes and goes with the excitation."""
    size = round(_LEVEL_SECONDS * sampling_rate)
    explained, left = (
        frame_powers(x, size) for x in (recording - residual, residual)
    )
    top = explained.max(initial=0)
    is_loud = explained > _LOUD * top
    is_pause = (explained < _PAUSE * top) & (left > 0)
    if not is_pause.any():
        return []
    during, between = np.median(left[is_loud]), np.median(left[is_pause])
    share = during / (during + np.median(explained[is_loud]))
    if share > _MOST_UNEXPLAINED and during > _OVER_FLOOR * between:
        return [Finding("distortion", size=100 * np.sqrt(share))]
    return []


def floor_gains(
    basis: BandBasis, frames: Frames, noise: Array, sounding: Array
) -> Array:
    """Return for each coefficient the gain that makes the floor level.

    A late lag has met less of the noise, if the recording ends, or if the
    noise is distortion and ends with the excitation. Its floor is lower then,
    which would pass for a slow slope. ``sounding`` is the excitation's power
    in each frame.
    """
    power = frames.power(noise / (np.abs(noise).max() or 1))
    bins = np.searchsorted(frames.frequencies, basis.edges[:-1]).clip(
        max=len(power) - 1
    )
    met = fftconvolve(
        np.add.reduceat(power, bins, dtype=float),
        sounding[None, ::-1] / (sounding.max() or 1),
        axes=1,
    )[:, sounding.size - 1 :]
    shares = np.clip(met / (met[:, :1] + 1e-30), _LEAST_MET, 1)
    return np.concatenate(
        [
            np.interp(basis.positions[band], frames.centres, share**-0.5)
            for band, share in zip(basis.slices, shares, strict=True)
        ]
    )


def disturbances(
    frames: Frames, residual: Array, span: tuple[int, int]
) -> Array:
    """Return the part of a residual that stands out of its steady noise.

    That is read within the excitation's ``span``. So it includes what the
    response does not explain yet, which the next round needs.
    """
    scale = np.abs(residual).max() or 1.0
    spectra = frames.spectra(residual / scale)
    power = np.abs(spectra) ** 2
    first, last = np.searchsorted(frames.centres[:-1], span)
    sounding = power[:, first : last + 1]
    # The median of an exponential distribution is ln 2 of its mean.
    noise = np.median(sounding, axis=1, keepdims=True) / np.log(2)
    excess = Excess.of(power / (noise + 1e-30))
    if not excess.is_certain.any():
        return np.zeros(residual.size)
    is_disturbed = excess.is_certain.any(axis=0) & excess.is_likely
    share = is_disturbed * (1 - 1 / np.maximum(excess.ratio, 1))
    return scale * frames.samples(share * spectra)
