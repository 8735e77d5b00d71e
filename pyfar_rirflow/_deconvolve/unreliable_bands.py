"""Name the octaves whose parameters a damaged sweep leaves unreliable.

An octave is unreliable if too much of its decay was masked or lost. It is also
unreliable if it has a precursor, which is sound just before the onset.
"""

from dataclasses import replace

import numpy as np
from scipy import signal

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import ONE_DISTURBANCE_SECONDS
from pyfar_rirflow._deconvolve.spectrogram import SweepSpectrogram
from pyfar_rirflow._deconvolve.sweep import SweepFit
from pyfar_rirflow._dsp.octaves import USUAL_OCTAVES_HZ
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._observe.observation import Observation

# T30 needs the decay down to this share of its energy. ISO 3382 asks for 10 dB
# more than the 35 dB that are read.
_T30_END_ENERGY_SHARE = 10**-4.5
# An octave is unreliable if this share of that decay was masked. In the narrow
# low octaves, the limit is the second value times the centre frequency. Within
# these limits, doors added to the measurement of the pyfar gallery changed EDT
# and T30 by at most about 10 %, and C50 by 1 dB.
_MOST_MASKED_SHARE = 0.25
_MOST_MASKED_SHARE_PER_HZ = 1e-3
# These are the limits for a long dropout, which takes the early part too. They
# keep synthetic rooms within the same errors.
_MOST_LOST_SHARE = 0.12
_MOST_LOST_SHARE_PER_HZ = 2e-4

# The other constants are chosen by hand.

# The limit for the share near short dropouts. One alone stays under it.
_MOST_BRIDGED_SHARE = 0.5
# A precursor is sought over the first of these times. It ends the second time
# before the onset, since the direct sound needs that long to rise.
_PRECURSOR_SECONDS = 0.08
_PRECURSOR_GAP_SECONDS = 0.004
# A precursor matters from this share of the octave's energy on (-25 dB).
_PRECURSOR_ENERGY_SHARE = 10 ** (-25 / 10)
# Its first half must have this many times the energy of the noise. A weak
# direct sound that goes around an obstacle does not come that early.
_PRECURSOR_OVER_NOISE = 5
# The kind of finding for a precursor, by the kind that was found at its time.
_PRECURSOR_KINDS = {
    "dropout": "long dropout",
    "disturbed recording": "disturbed sweep",
}


def masked_octave_findings(
    spectrogram: SweepSpectrogram,
    room: Array,
    disturbed: Array,
    in_gap: Array,
    in_long_gap: Array,
) -> list[Finding]:
    """Name the octaves in which too much of the decay was masked or lost.

    ``room`` is the power that the fitted decay predicts, and ``disturbed`` is
    the mask of the disturbances. Both are (frequency, frame). The masks of all
    gaps and of the long gaps are (frame,).
    """
    frequencies = spectrogram.frames.frequencies
    # This is the backward integration after Schroeder.
    remaining = np.cumsum(room[:, ::-1], axis=1)[:, ::-1]
    early = spectrogram.early_power.sum(axis=1, keepdims=True)
    total = remaining[:, :1] + early
    in_decay = remaining > _T30_END_ENERGY_SHARE * total
    in_decay &= spectrogram.age > 0

    def share(mask: Array, part: Array, centre: float) -> float:
        bins = np.abs(np.log2(frequencies / centre + 1e-9)) < 0.5
        return float((mask & part)[bins].sum() / (part[bins].sum() or 1))

    masked = []
    lost = []
    for hz in _excited_octaves(spectrogram.excitation):
        most_masked = min(_MOST_MASKED_SHARE, _MOST_MASKED_SHARE_PER_HZ * hz)
        if share(disturbed, in_decay, hz) > most_masked:
            masked.append(hz)
        most_lost = min(_MOST_LOST_SHARE, _MOST_LOST_SHARE_PER_HZ * hz)
        if (
            share(in_long_gap, in_decay, hz) > most_lost
            or share(in_long_gap, spectrogram.is_early, hz) > _MOST_LOST_SHARE
            or share(in_gap, in_decay, hz) > _MOST_BRIDGED_SHARE
        ):
            lost.append(hz)
    findings = []
    if masked:
        findings.append(Finding("disturbed sweep", frequencies=tuple(masked)))
    if lost:
        findings.append(Finding("long dropout", frequencies=tuple(lost)))
    return findings


def flag_precursors(observation: Observation, fit: SweepFit) -> Observation:
    """Add a finding for the octaves that have a precursor.

    Its kind names the cause, if one was found at that time of the recording.
    An earlier finding of that kind is merged with it.
    """
    sample, octaves = _octaves_with_precursor(fit)
    if not octaves:
        return observation
    time = fit.channel.time_of(sample)
    kinds_nearby = {
        finding.kind
        for finding in (*observation.findings, *fit.channel.findings)
        if abs(finding.time - time) < ONE_DISTURBANCE_SECONDS
    }
    causes = [cause for cause in _PRECURSOR_KINDS if cause in kinds_nearby]
    kind = _PRECURSOR_KINDS[causes[0]] if causes else "unexplained"
    others = []
    for finding in observation.findings:
        if finding.kind == kind:
            octaves += finding.frequencies
        else:
            others.append(finding)
    merged = Finding(kind, time=time, frequencies=tuple(sorted(set(octaves))))
    return replace(observation, findings=(*others, merged))


def _octaves_with_precursor(fit: SweepFit) -> tuple[int, list[float]]:
    """Return the recorded sample of the worst precursor, and octaves in Hz.

    No room has a precursor. Whatever happened while the sweep passed has
    spread to both sides of the onset, and only the earlier side can be seen.
    """
    excitation = fit.excitation
    observation = fit.observation
    basis = observation.basis
    rate = excitation.sampling_rate
    is_judged = np.isin(basis.octaves, _excited_octaves(excitation))
    passed = excitation.group_delay(2 * basis.octaves) + observation.onset
    is_judged &= passed < fit.channel.samples.size
    centres = basis.octaves[is_judged]
    in_octave = basis.in_octave[is_judged]

    # The harmonics of a sweep precede the onset by its time per octave, so the
    # search must stay closer to the onset than that.
    per_octave = np.abs(
        excitation.group_delay(centres) - excitation.group_delay(centres / 2)
    )
    size = int(min(_PRECURSOR_SECONDS * rate, 0.7 * per_octave.max(initial=0)))
    if size < 2 * _PRECURSOR_GAP_SECONDS * rate:
        return 0, []
    stop = observation.onset - round(_PRECURSOR_GAP_SECONDS * rate)
    lags = np.arange(stop - size, stop)
    precursor = fit.response.take(lags, mode="wrap") / observation.scale

    def octave_energies(coefficients: Array) -> Array:
        return in_octave @ (basis.widths * basis.band_means(coefficients**2))

    def faded_energies(samples: Array) -> Array:
        faded = samples * signal.windows.tukey(samples.size, 0.3)
        return octave_energies(basis.analyse(faded))

    energy = faded_energies(precursor)
    total = octave_energies(observation.coefficients)
    is_hit = energy > _PRECURSOR_ENERGY_SHARE * total
    if is_hit.any():
        floor = fit.background_of(observation).usual
        noise = in_octave @ (floor * size / 2 / basis.spacing)
        first_half = faded_energies(precursor[: size // 2])
        is_hit &= first_half > _PRECURSOR_OVER_NOISE * noise

    octave_edges = np.outer([0.7, 1.4], centres)
    passing = excitation.group_delay(octave_edges) + observation.onset
    worst = (np.where(is_hit, energy, 0) / total).argmax()
    return int(passing[:, worst].mean()), centres[is_hit].tolist()


def _excited_octaves(excitation: Excitation) -> list[float]:
    """Return the centres in Hz of the judged octaves that were excited."""
    low, high = excitation.inner_band
    return [float(hz) for hz in USUAL_OCTAVES_HZ if low < hz < high]
