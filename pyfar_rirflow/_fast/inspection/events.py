"""Whether a sound in the buried part of the decay belongs to the room.

Nothing in one response proves it. But the energy that a room has left bounds
its echoes, an echo is brief and broad, and a mode rings on from the decay.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, maximum_filter

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import Decay
from pyfar_rirflow._fast.transform.basis import BandBasis

_FRAME_SECONDS = 0.01
# How far an event's energy may exceed all that the decay has left, in dB.
_BRIEF_DB, _SUDDEN_DB, _SWELLING_DB, _FAINT_DB = 40, 35, 20, 5
_UNSURE_DB = -5, 15
_FLUTTER_SECONDS = 0.2


@dataclass(frozen=True)
class Event:
    """A sound, with its time after the onset and its members among cells."""

    seconds: float
    members: Array
    is_sudden: bool
    is_rooms: bool
    matters: bool
    is_doubtful: bool


def judge_events(
    basis: BandBasis, decay: Decay, bands: Array, time: Array, energy: Array
) -> Iterator[Event]:
    """Group cells that stand out, and judge each group.

    The arrays have one value per cell; ``energy`` is in units of the noise.
    """
    per_second = basis.sampling_rate / basis.spacing / decay.noise

    def remaining(seconds: Array | float) -> Array:
        at = np.full(basis.n_bands, seconds)[:, None]
        return np.asarray(decay.remaining_energy(at)[:, 0] * per_second)

    whole, crossing = remaining(0), decay.crossing_time()
    echo_time, echo_energy = -np.inf, 0.0
    for members in _groups(basis.n_bands, bands, time):
        begin, total = float(time[members].min()), energy[members].sum()
        per_band = np.bincount(bands[members], energy[members], basis.n_bands)
        involved = per_band > 1e-3 * per_band.max()
        frames = np.bincount(
            ((time[members] - begin) / _FRAME_SECONDS).astype(int),
            energy[members],
        )
        duration = total**2 / (frames**2).sum()
        is_broad = involved.sum() >= 4 and total > 150
        # The long cells of low bands begin before the sound does.
        rise = int(np.argmax(frames > 0.05 * frames.max()))
        is_sudden = bool(is_broad and frames.argmax() < rise + 2)
        begin += rise * _FRAME_SECONDS
        # A door is sudden too, but it does not sound like the source.
        colour = (
            10 * np.log10((per_band + 10) / whole)[whole >= np.median(whole)]
        )
        lasting = (
            _SUDDEN_DB if is_sudden and colour.std() < 4 else _SWELLING_DB
        )
        limit = np.interp(duration, [3, 8], [_BRIEF_DB, lasting])
        begins = np.full(basis.n_bands, time[members].max())
        np.minimum.at(begins, bands[members], time[members])
        shares = remaining(begins)[involved] / per_band[involved]
        # The bands in which the room lasts longest speak for an echo, unless
        # it has highs that the air would long have taken.
        share = np.mean(shares) if duration < 4 else np.median(shares)
        share = min(share, 1e4 * np.quantile(shares, 0.25))
        margin = 10 * np.log10(share) + (limit if is_broad else _FAINT_DB)

        is_echo = is_broad and duration < 4
        is_flutter = (
            is_echo
            and begin < echo_time + _FLUTTER_SECONDS
            and total < 4 * echo_energy
        )
        is_mode = not is_broad and (
            begin < crossing[per_band.argmax()] + 3 * _FRAME_SECONDS
        )
        is_rooms = bool(margin > 0 or is_flutter or is_mode)
        if is_rooms and is_echo:
            echo_time, echo_energy = float(time[members].max()), total
        matters = is_broad and total > max(1e3, 1e-4 * whole[involved].sum())
        is_unsure = _UNSURE_DB[0] < margin < _UNSURE_DB[1] and not is_flutter
        yield Event(
            begin,
            members,
            is_sudden,
            is_rooms,
            bool(matters),
            bool(matters and is_unsure),
        )


def _groups(n_bands: int, bands: Array, time: Array) -> list[Array]:
    """Return the indices of cells that nearly touch, the earliest first."""
    if not time.size:
        return []
    frames = ((time - time.min()) / _FRAME_SECONDS).astype(int)
    image = np.zeros((frames.max() + 1, n_bands), bool)
    image[frames, bands] = True
    labels = label(maximum_filter(image, (3, 5)))[0][frames, bands]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
