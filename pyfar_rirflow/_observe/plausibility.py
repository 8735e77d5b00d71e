"""Name what is not a plain impulse response."""

from collections.abc import Iterator

import numpy as np

from pyfar_rirflow._dsp.basis import BandBasis, sums_between
from pyfar_rirflow._dsp.clipping import find_clipping
from pyfar_rirflow._dsp.onset import after_lone_click, frame_powers
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible
from pyfar_rirflow._takes.claps import find_claps

_FRAME_SECONDS = 0.02
_FIRST_SECONDS = 0.05
_LOUD_SECONDS = 0.3  # after the onset; nothing later is clipped
_RUMBLE_HZ = 60  # what lies under this drifts, and is not judged
_LEAST_CONTRAST_DB = 8
_HUM_REST = 1e-3  # of its power
_FAR_ABOVE = 100  # the power ratio to the floor from which a sound is named
# The floor of these octaves is compared in frames of this length. The least
# dip is a choice: twice what the level of background noise wanders by.
_HISS_HZ, _LEVEL_SECONDS, _LEAST_DIP_DB = (400, 12000), 0.1, 6
_LATE_SHARE, _N_LATE_FRAMES = 0.4, 8
# Shares of the energy that comes before the onset, or rises again after it.
# Over the first there may be further claps, and over the second, anything.
_CLAP_SHARE, _STRAY_SHARE = 0.03, 0.25
_OUT_OF_STEP_SECONDS, _OUT_OF_STEP_DB = 0.1, 10
# A decay stays within 6 dB of its top for a third of the time that it then
# needs for 20 dB. Noise that is switched off stays for longer than that time.
_PLATEAU_DB, _FALL_DB, _SHORTEST_PLATEAU_SECONDS = 6, 20, 0.3


def has_decay(
    basis: BandBasis, squares: Array, span: slice, hum_power: float
) -> bool:
    """Tell whether the beginning stands over the end, in two bands."""
    size = _FIRST_SECONDS * basis.sampling_rate
    late = span.stop - _LATE_SHARE * (span.stop - span.start) * np.linspace(
        1, 0, _N_LATE_FRAMES + 1
    )
    before = span.start - 2 * basis.spacing[:, None]
    first = basis.indices(np.hstack([before, 0 * before + span.start + size]))
    indices = basis.indices(late)
    count = np.diff(indices)
    # The geometric mean is little moved by a burst.
    levels = np.log(
        sums_between(squares, indices) / np.maximum(count, 1) + 1e-60
    )
    floor = np.exp(
        (count * levels).sum(axis=1) / np.maximum(count.sum(axis=1), 1)
    )
    usable = count.any(axis=1) & (basis.edges[1:] > _RUMBLE_HZ)
    if usable.sum() < 2 or late[0] < span.start + size / 10:
        return True  # nothing follows the direct sound
    power = (
        sums_between(squares, first)[:, 0]
        * basis.spacing
        / min(size, late[0] - span.start)
    )
    # The floor of a band with few coefficients is uncertain.
    margin = 1 + 10 / np.maximum(count.sum(axis=1), 1)
    # Where hum was subtracted, its rest is no decay.
    floor += _HUM_REST * hum_power
    contrast = np.sort((power / floor / margin)[usable])[-2]
    return bool(contrast > 10 ** (_LEAST_CONTRAST_DB / 10))


def inspect(
    basis: BandBasis,
    measured: Array,
    squares: Array,
    sounding: slice,
    onset: int,
) -> list[Finding]:
    """Look for clipping, and for sounds that are no single decay."""
    rate, findings = basis.sampling_rate, []
    loud = measured[: onset + round(_LOUD_SECONDS * rate)]
    is_clipped = find_clipping(loud).mask(loud) != 0
    if (is_clipped[1:] & is_clipped[:-1]).any():
        findings.append(
            Finding(
                "clipping",
                time=is_clipped.argmax() / rate,
                size=is_clipped.sum(),
            )
        )

    size = _FRAME_SECONDS * rate
    first = int((onset - sounding.start) / size + 1)
    edges = np.arange(onset - (first + 0.25) * size, sounding.stop, size)
    is_judged = basis.octaves > 2 * _RUMBLE_HZ
    if edges.size < first + 2:
        return findings
    power, count = (x[is_judged] for x in basis.octave_powers(squares, edges))
    energy = power * count
    total = energy.sum(axis=0) + 1e-30
    times = edges[:-1].clip(0) / rate
    stray = _stray_share(total, first)
    others = (
        _further_claps(measured, onset, rate) if stray > _CLAP_SHARE else []
    )
    if others:
        findings.append(
            Finding(
                "several responses",
                time=others[0] / rate,
                size=len(others) + 1,
            )
        )
    elif _is_out_of_step(energy, first):
        findings.append(Finding("not a response"))
    elif end := _plateau_end(total[first:]):
        findings.append(Finding("interrupted noise", time=times[first + end]))
    elif stray > _STRAY_SHARE:
        is_most = stray > 1 / 2
        findings.append(
            Finding("not a response" if is_most else "stray sound")
        )
    return findings


def inspect_lead_in(
    samples: Array, start: int, sampling_rate: float, is_onset_open: bool
) -> Iterator[Finding]:
    """Name the loudest sound that is silenced, and a lone click that stays."""
    size = round(_FRAME_SECONDS * sampling_rate)
    power = frame_powers(samples[:start], size)
    if power.size and power.max() > _FAR_ABOVE * np.median(
        frame_powers(samples, size)[-power.size :]
    ):
        share_db = 10 * np.log10(size * power.sum() / (samples @ samples))
        time = (power.argmax() + 0.5) * _FRAME_SECONDS
        yield Finding(
            "disturbance",
            time=time,
            size=share_db,
            is_negligible=is_negligible(share_db),
        )
    if is_onset_open and (
        rest := after_lone_click(samples[start:], sampling_rate)
    ):
        click = start + np.abs(samples[start : start + rest]).argmax()
        yield Finding(
            "open onset",
            time=click / sampling_rate,
            size=(start + rest) / sampling_rate,
        )


def inspect_floor(
    basis: BandBasis, squares: Array, lead_in: slice, response: slice
) -> Iterator[Finding]:
    """Name a floor that is lower after the decay than before, and recovers."""
    size = _LEVEL_SECONDS * basis.sampling_rate
    after = np.arange(response.start, response.stop, size)
    if lead_in.stop - lead_in.start < size or after.size < 4:
        return
    is_judged = (basis.octaves > _HISS_HZ[0]) & (basis.octaves < _HISS_HZ[1])
    before, after = (
        10 * np.log10(basis.octave_powers(squares, edges)[0][is_judged])
        for edges in (np.array([lead_in.stop - size, lead_in.stop]), after)
    )
    lowest = np.median(after - before, axis=0).argmin()
    dip = before[:, 0] - after[:, lowest]
    rise = after[:, -1] - after[:, lowest]
    # A gain is the same in all octaves, as a pause in the noise hardly is.
    if (
        is_judged.any()
        and np.quantile(np.minimum(dip, 2 * rise), 0.2) > _LEAST_DIP_DB
    ):
        yield Finding("automatic gain", size=np.median(dip))


def _further_claps(
    samples: Array, onset: int, sampling_rate: float
) -> list[int]:
    """Return the other loud takes of `split`, if the response is a take."""
    claps = find_claps(samples[None], sampling_rate).onsets
    size = round(_LOUD_SECONDS * sampling_rate)
    others = [x for x in claps if abs(x - onset) > size]
    least = _CLAP_SHARE * np.sum(samples[onset : onset + size] ** 2)
    loud = [x for x in others if np.sum(samples[x : x + size] ** 2) > least]
    return loud if len(others) < len(claps) else []


def _is_out_of_step(energy: Array, first: int) -> bool:
    """Tell whether octaves sound long before or after the onset."""
    reach = round(_OUT_OF_STEP_SECONDS / _FRAME_SECONDS)
    at_onset = energy[:, first : first + reach].max(axis=1)
    is_apart = energy.max(axis=1) > 10 ** (_OUT_OF_STEP_DB / 10) * at_onset
    return bool(energy[is_apart].sum() > energy.sum() / 2)


def _plateau_end(energy: Array) -> int:
    """Return the frame at which a steady sound stops, or 0 if none does."""
    level = 10 * np.log10(energy / np.convolve(energy, np.ones(5) / 5).max())
    top = np.flatnonzero(level > -_PLATEAU_DB)
    fall = np.append(level[top[-1] :] < -_PLATEAU_DB - _FALL_DB, True).argmax()
    is_steady = top.size > 0.8 * top[-1] and top.size > fall
    return (
        int(top[-1])
        if is_steady and top.size * _FRAME_SECONDS > _SHORTEST_PLATEAU_SECONDS
        else 0
    )


def _stray_share(energy: Array, first: int) -> float:
    """Return the share of the energy that comes early, or rises again."""
    after = np.convolve(energy[first:], np.ones(3) / 3)
    after = after[after[:10].argmax() : after.size - 2]
    stray = np.maximum(after - 4 * np.minimum.accumulate(after), 0).sum()
    early = energy[: max(first - 4, 0)] - 4 * np.quantile(energy, 0.2)
    return float((stray + np.maximum(early, 0).sum()) / energy.sum())
