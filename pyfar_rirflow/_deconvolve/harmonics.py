"""Find the harmonics of a loudspeaker in the raw IR of an exponential sweep.

Such a sweep needs the time L ln k to rise by the factor k. So its k-th
harmonic gives a response of its own, which begins that long before the linear
one, in all bands at once (Farina, 108th AES Convention, 2000). A rattle is a
series of high harmonics. The inverse filter spreads any other sound over
time, so a level that jumps at one of these lags is the loudspeaker's.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._dsp.basis import band_basis
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

# All constants are chosen by hand.
_HIGHEST_RATTLE_ORDER = 40
# A sweep is exponential if its delay departs from L ln f by less than this.
_EXPONENTIAL_SWEEP_SECONDS = 0.005
# A jump is judged over this time on each side, or a third of the time between
# two harmonics. The window after it opens a little early, for its rise.
_HARMONIC_JUMP_SECONDS = 0.03
_HARMONIC_RISE_SECONDS = 0.001
# The level of a harmonic jumps by this power ratio. In a window of m
# coefficients, chance adds up to this number over m to the ratio.
_HARMONIC_JUMP_RATIO = 3
_HARMONIC_JUMP_CHANCE = 100
# A harmonic up to this order jumps in this many octaves, and a rattle at this
# many orders.
_HIGHEST_CLEAR_HARMONIC = 5
_LEAST_HARMONIC_OCTAVES = 2
_LEAST_RATTLE_ORDERS = 4
# Distortion is reported from this share of the response's amplitude on.
_REPORTED_DISTORTION_SHARE = 0.03


class Harmonics(NamedTuple):
    """What the raw IR shows of harmonics.

    Attributes
    ----------
    share
        Their amplitude over that of the response, in the worst octave. It is
        zero unless they show clearly, and NaN if the sweep cannot show them.
    are_ruled_out
        Whether there is not even a sign of them before the onset.
    """

    share: float = np.nan
    are_ruled_out: bool = False

    def findings(self) -> list[Finding]:
        """Name the loudspeaker, if it distorts much."""
        if not self.share >= _REPORTED_DISTORTION_SHARE:
            return []
        return [Finding("distorting loudspeaker", size=100 * self.share)]


def find_harmonics(
    raw_ir: Array, onset: int, excitation: Excitation
) -> Harmonics:
    """Look for harmonics in a raw IR, (n_fft,), whose onset is a sample.

    Those of any other sweep than a rising exponential one are spread over
    time. They can neither be found nor be ruled out.
    """
    rise_time = _rise_time(excitation)
    if rise_time is None:
        return Harmonics()
    energy, jumps = _energies_and_jumps(raw_ir, onset, rise_time, excitation)
    linear = np.median(energy[:, -1])
    energy = energy[:, :-1]
    jumps = jumps[:, :-1]
    # A chirping cricket makes single jumps too. But a harmonic shows in
    # several octaves, and a rattle in a series of orders.
    is_clear = binary_opening(jumps, np.ones((_LEAST_HARMONIC_OCTAVES, 1)))
    is_clear[:, : 1 - _HIGHEST_CLEAR_HARMONIC] = False
    is_clear |= binary_opening(jumps, np.ones((1, _LEAST_RATTLE_ORDERS)))
    worst = energy.sum(axis=1, where=is_clear).max()
    return Harmonics(
        share=np.sqrt(worst / linear),
        are_ruled_out=not (is_clear.any() or jumps[:, -2:].any()),
    )


def _energies_and_jumps(
    raw_ir: Array, onset: int, rise_time: float, excitation: Excitation
) -> tuple[Array, Array]:
    """Return the energy per Hz of each order, and whether it starts abruptly.

    Both are (octave, order), for the excited octaves. The orders fall, so the
    last is the linear response. ``rise_time`` is L in samples.
    """
    rate = excitation.sampling_rate
    orders = np.arange(_HIGHEST_RATTLE_ORDER + 1, 0, -1)
    n_before = round(rise_time * np.log(orders[0]))
    n_after = round(rise_time * np.log(2))
    lags = onset + np.arange(-n_before, n_after)
    basis = band_basis(lags.size, rate)
    samples = raw_ir.take(lags, mode="wrap") / np.abs(raw_ir).max()
    squares = basis.analyse(samples.astype(np.float32)) ** 2

    starts = n_before - rise_time * np.log(orders)
    starts -= _HARMONIC_RISE_SECONDS * rate
    widths = np.minimum(np.diff(starts) / 3, _HARMONIC_JUMP_SECONDS * rate)
    starts = starts[1:]
    edges = np.column_stack([starts - widths, starts, starts + widths])
    power, counts = basis.octave_powers(squares, np.append(edges, lags.size))
    # Each order has three frames: before its start, after it, and the rest.
    power = power.reshape(len(power), -1, 3)
    counts = counts.reshape(power.shape)
    m = counts[..., :2].min(axis=-1)
    least = _HARMONIC_JUMP_RATIO + _HARMONIC_JUMP_CHANCE / np.maximum(m, 1)
    jumps = (power[..., 1] > least * power[..., 0]) & (m > 2)
    energy = np.sum(power[..., 1:] * counts[..., 1:], axis=-1)
    energy /= (basis.in_octave @ basis.widths)[:, None]
    low, high = excitation.inner_band
    is_excited = (basis.octaves > low) & (basis.octaves < high)
    return energy[is_excited], jumps[is_excited]


def _rise_time(excitation: Excitation) -> float | None:
    """Return L in samples, or ``None`` for any but a rising exponential."""
    low, high = excitation.inner_band
    high = min(high, excitation.sampling_rate / 2) / 2
    low = max(2 * low, high / 30)
    if low >= high:
        return None
    frequencies = np.geomspace(low, high, 50)
    delays = excitation.group_delay(frequencies)
    line = np.polyfit(np.log(frequencies), delays, 1)
    error = np.abs(np.polyval(line, np.log(frequencies)) - delays).mean()
    is_exponential = (
        error < _EXPONENTIAL_SWEEP_SECONDS * excitation.sampling_rate
    )
    return line[0] if is_exponential and line[0] > error else None
