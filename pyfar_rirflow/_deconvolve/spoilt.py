"""Name the octaves that have lost too much of a sweep's recording."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import signal

from pyfar_rirflow._deconvolve.breaks import EXACT_MARGIN
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.sweep_spectrogram import SweepSpectrogram
from pyfar_rirflow._deconvolve.sweeps import SweepExplanation
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._observe.observation import Observation

_OCTAVES_HZ = 125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0
# An octave is doubted if this share of what T30 is read from was cut out, or
# less in the narrow low octaves.
# Below that, doors on the measurement of the pyfar gallery changed EDT and T30
# by at most about 10 %, and C50 by 1 dB.
_MOST_CUT, _MOST_CUT_PER_HZ = 0.25, 1e-3
# The same two shares for a long dropout, which takes the early part too. They
# hold synthetic rooms within those errors.
_MOST_LOST, _MOST_LOST_PER_HZ = 0.12, 2e-4
_MOST_BRIDGED = 0.5  # near short dropouts; one alone stays under it
_T30_END = 10**-4.5  # ISO 3382 asks for 10 dB more than the 35 that are read
# A direct sound rises for the first of these times. The second is looked at.
_RISE_SECONDS, _EARLY_SECONDS = 0.004, 0.08
# What arrives there matters from this share of the octave's energy on. Its
# first half must stand over the noise too, as sound around an obstacle does
# not come that early.
_MOST_EARLY, _OVER_NOISE = 10 ** (-25 / 10), 5
_SAME_SECONDS = 0.4  # as long as a door sounds
_SYMPTOMS = {
    "dropout": "long dropout",
    "disturbed recording": "disturbed sweep",
}


def spoilt_octaves(
    spectrogram: SweepSpectrogram,
    room: Array,
    disturbed: Array,
    in_gap: Array,
    in_long_gap: Array,
) -> Iterator[Finding]:
    """Judge the masks, given the power that the fitted decay predicts."""
    frequencies = spectrogram.frames.frequencies
    is_early, early = spectrogram.is_early, spectrogram.early_power
    left = np.cumsum(room[:, ::-1], axis=1)[:, ::-1]
    whole = left[:, :1] + early.sum(axis=1, keepdims=True)
    is_read = (left > _T30_END * whole) & (spectrogram.age > 0)

    def share(mask: Array, centre: float, part: Array = is_read) -> float:
        bins = np.abs(np.log2(frequencies / centre + 1e-9)) < 0.5
        return float((mask & part)[bins].sum() / (part[bins].sum() or 1))

    centres = _excited_octaves(spectrogram.excitation)
    if octaves := tuple(
        f
        for f in centres
        if share(disturbed, f) > min(_MOST_CUT, _MOST_CUT_PER_HZ * f)
    ):
        yield Finding("disturbed sweep", frequencies=octaves)
    if octaves := tuple(
        f
        for f in centres
        if share(in_long_gap, f) > min(_MOST_LOST, _MOST_LOST_PER_HZ * f)
        or share(in_long_gap, f, is_early) > _MOST_LOST
        or share(in_gap, f) > _MOST_BRIDGED
    ):
        yield Finding("long dropout", frequencies=octaves)


def with_unexplained(
    observation: Observation, explanation: SweepExplanation
) -> Observation:
    """Add the octaves that are hit, under the cause that was found there."""
    sample, octaves = _hit_octaves(explanation)
    if not octaves:
        return observation
    time, findings = explanation.track.time_of(sample), observation.findings
    found = *findings, *explanation.track.findings
    near = {x.kind for x in found if abs(x.time - time) < _SAME_SECONDS}
    kind = next((_SYMPTOMS[x] for x in _SYMPTOMS if x in near), "unexplained")
    octaves += [f for x in findings if x.kind == kind for f in x.frequencies]
    merged = Finding(kind, time=time, frequencies=tuple(sorted(set(octaves))))
    others = (x for x in findings if x.kind != kind)
    return replace(observation, findings=(*others, merged))


def _hit_octaves(explanation: SweepExplanation) -> tuple[int, list[float]]:
    """Return a sample, and the octaves with sound just before the onset.

    No room has that. Whatever happened while the sweep passed has spread to
    both sides of the onset, and only this side can be seen. A break that is
    left in the waveform counts too.
    """
    excitation, observation = explanation.excitation, explanation.observation
    basis, rate = observation.basis, excitation.sampling_rate
    is_judged = np.isin(basis.octaves, _excited_octaves(excitation))
    passed = excitation.delay(2 * basis.octaves) + observation.onset
    is_judged &= passed < explanation.track.samples.size
    centres, in_octave = basis.octaves[is_judged], basis.in_octave[is_judged]
    # The harmonics of a sweep come earlier, by its time per octave.
    apart = np.abs(excitation.delay(centres) - excitation.delay(centres / 2))
    size = int(min(_EARLY_SECONDS * rate, 0.7 * apart.max(initial=0)))
    if size < 2 * _RISE_SECONDS * rate:
        return 0, []
    lags = (
        observation.onset - round(_RISE_SECONDS * rate) + np.arange(-size, 0)
    )
    before = explanation.response.take(lags, mode="wrap") / observation.scale

    def energies(coefficients: Array) -> Array:
        return np.asarray(
            in_octave @ (basis.widths * basis.band_means(coefficients**2))
        )

    def of_part(part: Array) -> Array:
        faded = part * signal.windows.tukey(part.size, 0.3)
        return energies(basis.analyse(faded))

    early, whole = of_part(before), energies(observation.coefficients)
    is_hit = early > _MOST_EARLY * whole
    if is_hit.any():
        noise = explanation.in_bands(explanation.cells.variance.min(axis=1))
        noise = in_octave @ (noise * size / 2 / basis.spacing)
        is_hit &= of_part(before[: size // 2]) > _OVER_NOISE * noise
    passing = (
        excitation.delay(np.outer([0.7, 1.4], centres)) + observation.onset
    )
    for sample, margin in explanation.breaks if explanation.stands_out else []:
        near = explanation.track.missing[
            max(sample - margin, 0) : sample + margin
        ]
        if margin == EXACT_MARGIN and not near.any():
            is_hit |= np.prod(passing - sample, axis=0) < 0
    worst = (is_hit * early / whole).argmax()
    return int(passing[:, worst].mean()), centres[is_hit].tolist()


def _excited_octaves(excitation: Excitation) -> list[float]:
    low, high = excitation.inner_band
    return [f for f in _OCTAVES_HZ if low < f < high]
