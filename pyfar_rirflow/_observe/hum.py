"""Find what is constant in a floor: DC offset, mains hum and its harmonics.

Unlike noise, these can be subtracted from the whole response.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.onset import frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

_MAX_TONES = 40
_MIN_SECONDS = 0.15
_PARTS = 4


@dataclass(frozen=True)
class Hum:
    """An offset, and sinusoids with their frequencies in cycles per sample."""

    offset: float = 0.0
    sinusoids: tuple[tuple[float, complex], ...] = ()

    @property
    def power(self) -> float:
        """The mean square of the sinusoids."""
        return sum(abs(amplitude) ** 2 / 2 for _, amplitude in self.sinusoids)

    def findings(
        self, sampling_rate: float, scale: float, is_negligible: bool
    ) -> list[Finding]:
        """Name the sinusoids, which were found in samples over ``scale``."""
        if not self.sinusoids:
            return []
        lines = sorted(sampling_rate * cycles for cycles, _ in self.sinusoids)
        return [
            Finding(
                "hum",
                size=10 * np.log10(self.power * scale**2),
                frequencies=tuple(lines),
                is_negligible=is_negligible,
            )
        ]

    def band_energies(self, basis: BandBasis) -> Array:
        """Return the energy of the sinusoids over the length of a basis."""
        energies = np.zeros(basis.n_bands)
        for cycles, amplitude in self.sinusoids:
            band = np.searchsorted(
                basis.edges[1:-1], cycles * basis.sampling_rate
            )
            energies[band] += basis.n_samples * abs(amplitude) ** 2 / 2
        return energies

    def waveform(self, n_samples: int) -> Array:
        """Return the sum of all of them."""
        total = np.full(n_samples, self.offset)
        for frequency, amplitude in self.sinusoids:
            total += (amplitude * _phasor(frequency, n_samples)).real
        return total


def find_hum(
    samples: Array, span: slice, present: Array | None, sampling_rate: float
) -> Hum:
    """Look for tones in the floor; ``present`` is false within gaps."""
    size = max((span.stop - span.start) // 32, 1)
    power = frame_powers(samples[span], size)
    whole = np.ones(power.size, bool)
    if present is not None:
        whole = frame_powers(1.0 * present[span], size) > 0.9
    if whole.sum() < 12:
        return Hum()
    level = np.median(power[whole][-12:])
    skipped = int((whole & (power < 2 * level)).argmax())
    first = span.start + skipped * size
    # A click or a cough would hide the tones.
    usable = np.repeat(1.0 * (whole & (power < 4 * level))[skipped:], size)
    usable = np.trim_zeros(usable, "b")
    floor = samples[first : first + usable.size].copy()
    # Over a shorter time, a low mode looks much like an offset or a tone.
    if floor.size < _MIN_SECONDS * sampling_rate:
        return Hum()

    offset = _steady_offset(floor, usable)
    floor -= offset
    sinusoids = []
    for guess in _spectral_peaks(floor * usable):
        if found := _steady_sinusoid(floor, usable, guess):
            frequency, amplitude = found
            floor -= (amplitude * _phasor(frequency, floor.size)).real
            rewind = complex(np.exp(-2j * np.pi * frequency * first))
            sinusoids.append((frequency, amplitude * rewind))
    return Hum(offset, tuple(sinusoids))


def _steady_offset(floor: Array, usable: Array) -> float:
    parts = _part_means(floor, usable)
    parts = parts[~np.isnan(parts)]
    is_steady = parts.size > 1 and abs(parts.mean()) > 3 * parts.std()
    return float(parts.mean()) if is_steady else 0.0


def _phasor(frequency: float, n_samples: int) -> Array:
    """Return exp(2 pi j f n), as an outer product to save exponentials."""
    side = int(np.sqrt(n_samples)) + 1
    angles = 2j * np.pi * frequency * np.arange(side)
    return np.outer(np.exp(angles * side), np.exp(angles)).ravel()[:n_samples]


def _part_means(values: Array, usable: Array) -> Array:
    """Return tapered means of a few equal parts; NaN for an unusable one."""
    size = values.size // _PARTS
    taper = 1 - np.linspace(-1, 1, size + 2)[1:-1] ** 2
    weights = usable[: size * _PARTS].reshape(_PARTS, size)
    sums = (values[: size * _PARTS].reshape(_PARTS, size) * weights) @ taper
    mass = weights @ taper
    return np.where(mass > 0.1 * size, sums / np.maximum(mass, 1e-9), np.nan)


def _spectral_peaks(floor: Array) -> Array:
    """Return the frequencies of lines that stand out, the strongest first."""
    size = fft.prev_fast_len(floor.size, real=True)
    taper = (1 - np.linspace(-1, 1, size) ** 2) ** 2
    power = np.abs(fft.rfft(floor[-size:] * taper)) ** 2
    groups = power[: power.size // 32 * 32].reshape(-1, 32)
    background = np.repeat(np.sort(groups)[:, 16], 32)
    inner = power[3 : background.size - 1]
    peaks = 3 + np.flatnonzero(
        (inner > 30 * background[3:-1])
        & (inner > power[2 : background.size - 2])
        & (inner >= power[4 : background.size])
    )
    return np.asarray(peaks[np.argsort(-power[peaks])][:_MAX_TONES] / size)


def _steady_sinusoid(
    floor: Array, usable: Array, frequency: float
) -> tuple[float, complex] | None:
    """Refine a line; reject it if it drifts, or decays as a mode does."""
    valid = np.flatnonzero(~np.isnan(_part_means(usable, usable)))
    if valid.size < 3:
        return None

    def amplitudes() -> Array:
        shifted = floor * _phasor(-frequency, floor.size)
        return np.asarray(2 * _part_means(shifted, usable)[valid])

    for _ in range(2):
        turn = np.polyfit(valid, np.unwrap(np.angle(amplitudes())), 1)[0]
        frequency += turn / (2 * np.pi * (floor.size // _PARTS))
    parts = amplitudes()
    if parts.std() > 0.25 * abs(parts.mean()):
        return None
    return frequency, complex(parts.mean())
