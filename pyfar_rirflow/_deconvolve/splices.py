"""Correct by a splice: samples that were lost, inserted or repeated.

A splice is tried where samples are missing already. It cuts them out, or adds
to them. All that follows moves with it, by the shift that makes the response
most compact: the sum of |h|^4 is largest if all bands begin together.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage, signal

from pyfar_rirflow._deconvolve.clocks import jumps_of_delay
from pyfar_rirflow._deconvolve.dropouts import SHORTEST_RUN
from pyfar_rirflow._deconvolve.explanation import Correction, Explanation
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding

Splice = tuple[int, int, int]  # the start and stop of a run, and the shift

# The runs that are looked at in one round, and those that get several shifts.
_MOST_RUNS, _MOST_SEARCHED = 8, 2
_REACH_SECONDS = 0.7  # of a shift, and of the lags about the peak
# The penalties of a shift, and of a usual one: by a sample or by a buffer.
# The cost judges each band alone, so compactness and phase earn a bonus.
# They are in parameters, chosen on the MIT survey with a sweep of 3 s.
_OF_SHIFT, _OF_USUAL, _OF_COMPACTNESS, _OF_PHASE = 32, 16, 24, 12
_OF_FILL = 12  # a new fill alone changes the cost by up to that much
_PHASE_SECONDS = 0.01  # over a longer gap, the room changes the phase
_USUAL = -1, 1, *2 ** np.arange(4, 15)
_JOINT_SECONDS = 0.001  # on each side of a splice whose place is not exact


def candidates(explanation: Explanation) -> Iterator[Correction]:
    """Propose to cut runs of missing samples out, or to lengthen them."""
    track, excitation = explanation.track, explanation.excitation
    runs = track.runs("dropout", "stale samples")
    cuts, saved = [(start, stop, start - stop) for start, stop in runs], 0.0
    for rank, (start, stop, is_raised) in enumerate(_suspects(explanation)):
        shifts, bonus = _compactness(explanation, start, stop)
        is_cut = np.isin(shifts, [n for x, _, n in cuts if start <= x < stop])
        is_usual = np.isin(shifts, _USUAL)
        prices = np.where(is_usual, _OF_USUAL, _OF_SHIFT) * ~is_cut - bonus
        saved += bonus[is_cut].sum()
        groups = [(is_cut | is_usual) & (prices <= 0)]
        if is_raised and rank < _MOST_SEARCHED and excitation.is_smooth:
            misses = _phase_misses(explanation, start, stop, shifts)
            reach = _PHASE_SECONDS * track.sampling_rate
            prices -= _OF_PHASE * np.cos(misses) * np.exp(-abs(shifts) / reach)
            groups = [is_cut, is_usual, ~is_usual, abs(misses) < np.pi]
            groups += [shifts == 1, shifts == -1]
        for index in _cheapest(prices, [x & (shifts != 0) for x in groups]):
            spliced = _spliced(track, [(start, stop, int(shifts[index]))])
            price = prices[index] + _OF_FILL * ~is_cut[index]
            yield Correction(spliced, price)
    if len(cuts) > 1:  # one fault of a driver may have inserted them all
        yield Correction(_spliced(track, cuts), -saved)
    if not excitation.is_smooth:
        yield from _at_jumps(explanation)


def _cheapest(prices: Array, groups: Sequence[Array]) -> list[int]:
    """Return the index of the lowest price in each group that has members."""
    masked = (
        np.where(group, prices, np.inf) for group in groups if group.any()
    )
    return sorted({int(x.argmin()) for x in masked})


def _at_jumps(explanation: Explanation) -> Iterator[Correction]:
    """Splice noise where its delay jumps, since it shows no break."""
    track = explanation.track
    if jumps := jumps_of_delay(track.samples, explanation.excitation):
        margin = round(_JOINT_SECONDS * track.sampling_rate)
        splices = [(max(x - margin, 0), x + margin, n) for x, n in jumps]
        yield Correction(_spliced(track, splices), _OF_SHIFT * len(jumps))


def _suspects(explanation: Explanation) -> list[tuple[int, int, bool]]:
    """Return gaps and breaks, the worst first, and if cells are raised."""
    is_suspect = explanation.track.missing.copy()
    for sample, margin in explanation.breaks:
        is_suspect[max(sample - margin, 0) : sample + margin] = True
    first, last = np.add(
        explanation.excitation.span, explanation.observation.onset
    )
    runs = [
        (explanation.excess_at(start), start, stop)
        for start, stop in runs_of(is_suspect).tolist()
        if first < start < last and stop < is_suspect.size
    ]
    worst = sorted(runs, reverse=True)[:_MOST_RUNS]
    return [(start, stop, cost > 0) for cost, start, stop in worst]


def following(track: Track, lead: Track) -> Track:
    """Give a channel the splices of another one."""
    if np.array_equal(track.origin, lead.origin):
        return track
    is_joint = np.diff(lead.origin, prepend=lead.origin[0] - 1) != 1
    is_free = ndimage.binary_propagation(
        is_joint & lead.missing, mask=lead.missing
    )
    moved = track.rearranged(np.searchsorted(track.origin, lead.origin))
    shared = (x for x in lead.findings if x.kind == "lost samples")
    return moved.without(is_free).with_findings(*shared)


def _spliced(track: Track, splices: Sequence[Splice]) -> Track:
    """Replace runs by missing samples, so that what follows is shifted."""
    size = track.samples.size
    for start, stop, shift in splices[::-1]:
        n_free = max(stop - start + shift, 0)
        rest = np.arange(start + n_free - shift, track.samples.size)
        source = np.r_[:start, np.full(n_free, start - 1), rest].clip(0)
        first, last = track.time_of(start), track.time_of(stop)
        near = (x for x in track.findings if first <= x.time <= last)
        if not any(x.kind == "dropout" and x.size == -shift for x in near):
            found = Finding("lost samples", time=first, size=shift)
            track = track.with_cause(found, last - first)
        track = track.rearranged(source[:size])
    return track


def _compactness(
    explanation: Explanation, start: int, stop: int
) -> tuple[Array, Array]:
    """Return shifts of what follows a run, and the bonus of each."""
    excitation, samples = explanation.excitation, explanation.track.samples
    size = 2 * (
        round(_REACH_SECONDS * excitation.sampling_rate) + stop - start
    )
    size = fft.next_fast_len(min(size, excitation.n_fft))
    shifts, time = np.arange(size) - size // 2, np.arange(samples.size)
    lags = excitation.lag_of_peak(explanation.response) + shifts
    a, b = (
        signal.hilbert(
            excitation.divide(samples * side).take(lags, mode="wrap")
        )
        for side in (time < start, time >= stop)
    )
    a, b = (x / (np.linalg.norm(x) or 1) for x in (a, b))
    # These are the terms of |a + b|^4 that hold both.
    pairs = (
        (4 * np.abs(a) ** 2, np.abs(b) ** 2),
        (2 * a**2, b**2),
        (4 * np.abs(a) ** 2 * a, b),
        (4 * a, np.abs(b) ** 2 * b),
    )
    terms = np.sum([signal.correlate(*x, "same").real for x in pairs], axis=0)
    bonus = (
        _OF_COMPACTNESS * (terms - terms[shifts == 0]) / (np.ptp(terms) or 1)
    )
    # Otherwise a splice would win by throwing a disturbance away.
    is_allowed = shifts > start - stop - SHORTEST_RUN
    return shifts[is_allowed], bonus[is_allowed]


def _phase_misses(
    explanation: Explanation, start: int, stop: int, shifts: Array
) -> Array:
    """Return by how much each shift fails to join the phases of a sweep."""
    excitation, samples = explanation.excitation, explanation.track.samples
    hz = excitation.frequency_at(start - explanation.observation.onset)
    step = 2 * np.pi * hz / excitation.sampling_rate
    size, phasors = round(max(2 * np.pi / step, SHORTEST_RUN)), []
    for side in (np.arange(start - size, start), np.arange(stop, stop + size)):
        waves = np.transpose([np.cos(step * side), -np.sin(step * side)])
        fit = np.linalg.lstsq(waves, samples.take(side, mode="clip"))[0]
        phasors.append(complex(*fit))
    return np.asarray(
        step * shifts - np.angle(phasors[1] * np.conj(phasors[0]))
    )
