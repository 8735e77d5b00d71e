"""Explain the whole recording: one residual and one cost for every fault.

The model of a recording y is

    T(y) = x * h + n

The excitation x is known. The response h is Gaussian with a variance that
decays, and n is steady noise. Every fault of the recorder is a correction T
with a few parameters:

    free samples        clicks, dropouts, stale buffers     glitches.py
    a splice            lost, inserted, repeated samples    splices.py
    a gain over time    steps, ramps, automatic gain        gains.py
    a monotone curve    saturation                          curves.py
    spectral lines      hum, and tones that waver           tones.py

Each kind proposes candidates from the residual r = T(y) - x * E[h | T(y)].
That is what no response of this room explains, and a clean recording leaves it
white. The candidates compete on one cost, which is twice their negative log
likelihood:

    C(T(y)) - 2 log |det T'| + b k

T has k parameters, and b is the penalty of one. C is the cost of ``cells.py``.
It is taken of the division for a sweep, and of r for noise or music. A door or
a voice competes too, as cells with a variance of their own, which
``disturbances.py`` later cuts out.

The cheapest candidate is taken, and all propose anew, until none is cheaper
than no change. The winners name the causes. ``spoilt.py`` names the octaves in
which something is left.
"""

from collections.abc import Callable, Iterator, Sequence

from pyfar_rirflow._deconvolve import curves, gains, glitches, splices, tones
from pyfar_rirflow._deconvolve.broadband import NoiseExplanation
from pyfar_rirflow._deconvolve.cells import PENALTY
from pyfar_rirflow._deconvolve.explanation import Correction, Explanation
from pyfar_rirflow._deconvolve.measurement import Measurement
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._deconvolve.sweeps import SweepExplanation
from pyfar_rirflow._observe.observation import GivenNoise

Proposer = Callable[[Explanation], Iterator[Correction]]

_MOST_ROUNDS = 12  # what is left after these is unexplained


def mended(
    recording: Recording,
    measurement: Measurement,
    noise: Sequence[GivenNoise | None],
) -> Iterator[tuple[int, Explanation]]:
    """Yield each channel with its explanation, the clearest first.

    The channels of one recorder share its timing, so only that one is spliced
    freely, and the others follow it.
    """
    first, lead = recording.clearest, None
    for channel in sorted(range(len(noise)), key=lambda k: k != first):
        given = recording.tracks[channel]
        track = splices.following(given, lead.track) if lead else given
        found: Explanation
        if recording.excitation.is_smooth:
            divided = recording.divided[channel] if track is given else None
            found = SweepExplanation(
                measurement, track, noise[channel], divided, lead=lead
            )
        else:
            found = NoiseExplanation(measurement, track, noise[channel])
        if not _is_clean(found):
            found = _best(found, may_splice=lead is None)
        lead = lead or found
        yield channel, found


def _is_clean(found: Explanation) -> bool:
    """Judge a sweep by its division alone, which takes no fit."""
    if not isinstance(found, SweepExplanation) or found.track.missing.any():
        return False
    late = found.response[found.response.size // 2 :]
    return not (
        found.stands_out
        or tones.lines_of(late, found.track.sampling_rate)[0].any()
    )


def _best(best: Explanation, may_splice: bool) -> Explanation:
    first: list[Proposer] = [
        x.candidates for x in (glitches, gains, curves, tones)
    ]
    last: list[Proposer] = [glitches.wider_gaps]
    if may_splice:
        last.append(splices.candidates)
    # A splice or a wider gap fits any break, so both come last. But nothing
    # else fits a recording of noise that is out of step.
    stages = (first, last) if best.excitation.is_smooth else (last, first)
    for _ in range(_MOST_ROUNDS):
        winners = (_winner(best, kinds) for kinds in stages)
        if (winner := next(filter(None, winners), None)) is None:
            break
        # Otherwise any next candidate would gain from a better fill.
        best = winner.refined()
    return best


def _winner(
    current: Explanation, kinds: Sequence[Proposer]
) -> Explanation | None:
    winner, least = None, 0.0
    for kind in kinds:
        for correction in kind(current):
            trial = current.of(correction.track)
            cost = _added_cost(correction, trial, current)
            if cost < least and (
                not correction.must_whiten or _whitens(trial, current)
            ):
                winner, least = trial, cost
    return winner


def _whitens(after: Explanation, before: Explanation) -> bool:
    """Tell whether half of the raised cells have turned white."""
    left, found = (x.residual_cells.is_raised.sum() for x in (after, before))
    return bool(2 * left <= found)


def _added_cost(
    correction: Correction, after: Explanation, before: Explanation
) -> float:
    floor = before.cells.variance.min(axis=1, keepdims=True)
    added = after.cells.cost(floor) - before.cells.cost(floor)
    if correction.log_slope is not None:
        log_slope = correction.log_slope[before.is_recorded].mean()
        added -= 2 * log_slope * before.cells.counts.sum()
    return added + PENALTY * correction.n_parameters
