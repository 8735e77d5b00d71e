"""Sudden sounds after the direct sound: echoes, or disturbances.

One response cannot prove which. But an echo is compact, arrives in all bands
at once, has the spectrum of the direct sound, and is not far stronger than the
decay. And in a floor full of clicks, one more click is no echo. So the log
odds of an echo are

    L - (colour / C)^2 - (excess / E)^2 - (gain / F)^4 - S log(1 + n)

The colour is the spread of its spectrum about that of the direct sound, the
excess its energy over what the decay has left, and the gain its energy over
the direct sound's, all in dB. There are n similar events in the noise floor.
The formula and its constants are our own choice.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter
from scipy.special import expit

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import DB_PER_NEPER, MIXING_SECONDS, Decay
from pyfar_rirflow._observe.observation import Observation

_FRAME_SECONDS = 0.005
_BEFORE_FRAMES = 7  # what a sound rises from
_OCTAVES_HZ = 400, 12000  # lower ones ring for longer than a frame
_CLEAR_DB = 20  # the direct sound over the floor, in the octaves that count
_RISE_DB, _SIMILAR_RISE_DB = 6, 3.5  # of an echo, and of an event in the floor
# L, C and E: half of the odds are gone at 11 dB of colour or 37 dB of excess.
_ECHO_LOG_ODDS, _COLOUR_DB, _EXCESS_DB = 3.5, 5.7, 20
_FAINT_DB = 38  # F: this far under the direct sound, most are disturbances
# An event is similar within this level. S: each doubling of them costs 1.7.
_SIMILAR_DB, _SIMILAR_LOG_ODDS = 10, 2.5
_MOST_ECHOES = 6  # that have a reverberation of their own


@dataclass(frozen=True)
class Arrival:
    """A sudden sound.

    Attributes
    ----------
    delay, gain
        Seconds after the direct sound, and the log of their energies' ratio.
    share_db
        Its energy over that of the response.
    probability
        That of its being an echo.
    is_buried
        Whether the decay is under the floor by then.
    """

    delay: float
    gain: float
    share_db: float
    probability: float
    is_buried: bool

    @property
    def is_echo(self) -> bool:
        """Whether it is taken for the room's."""
        return self.probability > 0.5


def as_echoes(arrivals: list[Arrival]) -> Array:
    """Return the strongest echoes as `Decay` takes them."""
    echoes = sorted(
        ((a.delay, a.gain) for a in arrivals if a.is_echo),
        key=lambda echo: -echo[1],
    )
    return np.reshape(echoes[:_MOST_ECHOES], (-1, 2))


def find_arrivals(
    observation: Observation, decay: Decay, verdict: str
) -> list[Arrival]:
    """Find the sudden sounds, and judge each by a fit that knows of none.

    A ``verdict`` of "echo" or "disturbance" overrules that.
    """
    basis = observation.basis
    size = _FRAME_SECONDS * basis.sampling_rate
    first = int((observation.onset - observation.sounding.start) / size - 0.5)
    n_frames = int(
        (np.median(observation.faded_from) - observation.onset) / size
    )
    if n_frames < 2 * _BEFORE_FRAMES:
        return []
    edges = observation.onset + size * (np.arange(-first, n_frames + 1) - 0.5)
    power, count = basis.octave_powers(observation.coefficients**2, edges)
    sound = (power + np.roll(power, -1, axis=1)) / 2  # of two frames

    floor = (
        basis.in_octave
        @ (decay.noise * basis.widths)
        / (basis.in_octave @ basis.widths)
    )
    height = (
        sound[:, first]
        / floor
        * (basis.octaves > _OCTAVES_HZ[0])
        * (basis.octaves < _OCTAVES_HZ[1])
    )
    is_clear = height >= min(10 ** (_CLEAR_DB / 10), height.max() / 10)
    # A sound does not rise from a gap, so a gap counts as loud.
    masked = 1.0 * (observation.observed < 0.5)
    masked = basis.octave_powers(masked, edges)[0][is_clear]
    power, count, sound = power[is_clear], count[is_clear], sound[is_clear]
    window = np.r_[0, 0, np.full(_BEFORE_FRAMES, 1 / _BEFORE_FRAMES)]
    before = lfilter(window, 1, power + masked) + masked
    rise = DB_PER_NEPER * np.median(np.log(sound / before), axis=0)
    rise[: window.size] = rise[-1] = 0
    gains = np.log(
        np.maximum(sound - before, before / 3) / sound[:, first, None]
    )
    gain = np.where(rise > _SIMILAR_RISE_DB, np.median(gains, axis=0), -np.inf)
    delays = (np.arange(gain.size) - first) * _FRAME_SECONDS
    is_peak = np.isfinite(gain) & (
        gain == maximum_filter1d(gain, _BEFORE_FRAMES)
    )
    frames = np.flatnonzero(is_peak & (np.abs(delays) >= MIXING_SECONDS))
    delays, gain = delays[frames], gain[frames]

    bands = basis.in_octave[is_clear].any(axis=0)
    times = np.broadcast_to(
        np.append(0, np.abs(delays)), (basis.n_bands, delays.size + 1)
    )
    terms = decay.terms(times)[0][0]
    left = np.log((terms / decay.rates[..., None]).sum(axis=0))[bands]
    is_buried = (
        np.median(
            (terms.sum(axis=0) / decay.noise[:, None])[bands, 1:], axis=0
        )
        < 1
    )
    is_candidate = (delays > 0) & (rise[frames] > _RISE_DB)
    probability = _echo_probability(
        delays,
        DB_PER_NEPER * gain,
        # The bands in which the room lasts longest speak for an echo.
        DB_PER_NEPER * np.quantile(left[:, 1:] - left[:, :1], 0.75, axis=0),
        DB_PER_NEPER * gains[:, frames].std(axis=0),
        is_candidate,
        is_buried | (delays < 0),
    ).clip(1e-9)
    if verdict != "auto":
        probability[:] = verdict == "echo"
    whole = (power * count)[:, first:].sum(axis=1, keepdims=True)
    share = np.median(2 * (sound * count)[:, frames] / whole, axis=0) + 1e-30
    columns = delays, gain, 10 * np.log10(share), probability, is_buried
    return list(map(Arrival, *(x[is_candidate].tolist() for x in columns)))


def _echo_probability(
    delays: Array,
    gain_db: Array,
    left_db: Array,
    colour_db: Array,
    is_candidate: Array,
    in_floor: Array,
) -> Array:
    log_odds = np.full(delays.size, -np.inf)
    is_flutter = np.zeros(delays.size, bool)
    for k in np.flatnonzero(is_candidate):
        # A flutter echo repeats at equal steps, and each feeds the next.
        earlier = np.append(0, delays[log_odds > 0])
        steps = np.abs(2 * delays[:, None] - earlier - delays[k]).min(axis=1)
        feeds = (log_odds > 0) & (steps <= 2.5 * _FRAME_SECONDS)
        is_flutter |= feeds
        is_flutter[k] = feeds.any()
        excess = max(gain_db[k] - gain_db[feeds].max(initial=left_db[k]), 0)
        log_odds[k] = (
            _ECHO_LOG_ODDS
            - (colour_db[k] / _COLOUR_DB) ** 2
            - (excess / _EXCESS_DB) ** 2
        )
        if not is_flutter[k]:
            log_odds[k] -= (gain_db[k] / _FAINT_DB) ** 4
    is_event = in_floor & ~is_flutter
    events = np.sort(gain_db[is_event])
    n_weaker = np.searchsorted(events, gain_db - _SIMILAR_DB)
    n_similar = events.size - n_weaker - is_event
    return np.asarray(
        expit(log_odds - _SIMILAR_LOG_ODDS * np.log1p(n_similar))
    )
