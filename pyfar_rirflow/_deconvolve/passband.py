"""Find the band that an excitation covers."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from pyfar_rirflow._dsp.types import Array


def excited_band(frequencies: Array, power: Array) -> tuple[float, float]:
    """Find the edges: where the spectrum falls steeply, or very far."""
    per_octave = 12
    octaves = np.log2(frequencies)
    grid = np.arange(octaves[0], octaves[-1] + 1 / per_octave, 1 / per_octave)
    step = np.round((octaves - octaves[0]) * per_octave).astype(int)
    counts = np.bincount(step, minlength=grid.size)
    filled = np.flatnonzero(counts)
    means = np.bincount(step, power)[filled] / counts[filled]
    white = np.interp(np.arange(grid.size), filled, 10 * np.log10(means))
    pink = white + 3 * (grid - grid[0])
    # Judge the spectrum as the kind that it is flatter as.
    level = max(
        (white - white.max(), pink - pink.max()), key=lambda x: (x > -6).sum()
    )
    core = np.flatnonzero(level > -6)
    below = _edge(level[: core[0] + 1][::-1], per_octave)
    above = _edge(level[core[-1] :], per_octave)
    low = 0.0 if below is None else 2 ** grid[core[0] - below]
    high = np.inf if above is None else 2 ** grid[core[-1] + above]
    return float(low), _top_edge(frequencies, power, float(high))


def _top_edge(frequencies: Array, power: Array, high: float) -> float:
    """Find a fade-out that is too narrow for steps of a twelfth octave."""
    top = min(high, frequencies[-1])
    near = (frequencies > 0.85 * top) & (frequencies <= top)
    if near.sum() < 8:
        return high
    smooth = uniform_filter1d(power[near], 4)
    last = np.flatnonzero(smooth >= 0.02 * np.median(smooth))[-1]
    return high if last == smooth.size - 1 else float(frequencies[near][last])


def _edge(level: Array, per_octave: int) -> int | None:
    """Walk outwards from the core, and return the last excited step."""
    ceiling = np.maximum.accumulate(level[::-1])[::-1]
    ahead = np.pad(ceiling, (0, per_octave), mode="edge")
    half_octave_on = ahead[per_octave // 2 :][: level.size]
    lost = (ceiling - half_octave_on > 12) | (half_octave_on < -50)
    if not lost.any():
        return None
    first = int(lost.argmax())
    return first + int((ceiling[first:] > ceiling[first] - 6).sum()) - 1
