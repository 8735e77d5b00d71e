"""The one form that every measurement takes before the fit."""

from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._core.findings import Finding, is_negligible
from pyfar_rirflow._core.onset import (
    after_lone_click,
    find_onset,
    lead_in_gate,
    sounding_part,
)
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.observation.fade import find_fade
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.hum import Hum, find_hum
from pyfar_rirflow._fast.observation.inspection import (
    has_decay,
    inspect,
    inspect_floor,
    inspect_lead_in,
)
from pyfar_rirflow._fast.observation.quantisation import undo_rounding
from pyfar_rirflow._fast.transform.basis import (
    TINY_POWER,
    BandBasis,
    sums_between,
)
from pyfar_rirflow._fast.transform.nominal_bands import OCTAVES

# Reverberation of under three steps is mostly the error of the rounding.
_LEAST_STEPS, _REVERBERATION_SECONDS = 3, 0.02
_RISE_SECONDS = 0.002  # of the direct sound, before an onset that is given
_LEAST_LEAD_IN_SECONDS = 0.1  # from which its noise is measured


@dataclass(frozen=True, kw_only=True)
class Observation:
    """The coefficients of one channel, and how much of each was observed.

    Attributes
    ----------
    coefficients
        Of the samples over ``scale``, their peak, and without the ``hum``.
    observed
        The share of each coefficient that was observed, from 0 to 1. One that
        is partly masked is scaled back up to its full variance.
    sounding
        The samples between leading and trailing zeros.
    start, direct, onset
        The end of the lead-in, the arrival of the direct sound, and the
        beginning of the decay. That is later after a weak direct sound.
    faded_from
        Per band, the sample from which a fade, rounding or padding has
        lowered the level.
    is_faded
        Per band, whether that is a fade.
    rounding_noise
        The least that the floor has, where rounding ends the decay.
    noise_colour
        The band variances of noise that was white when it was recorded.
    least_level_variance
        Per band, how much the noise fluctuates even if no floor shows it.
    noise_before
        Per band, the variance of the noise that was seen before the response.
    """

    basis: BandBasis
    coefficients: Array
    observed: Array
    scale: float
    sounding: slice
    start: int
    direct: int
    onset: int
    faded_from: Array
    is_faded: Array
    rounding_noise: float = 0.0
    noise_colour: Array | float = 1.0
    least_level_variance: Array | float = 0.0
    noise_before: Array | float = np.inf
    given_noise: GivenNoise | None = None
    hum: Hum = Hum()
    findings: tuple[Finding, ...] = ()

    @property
    def is_noise_free(self) -> bool:
        """Whether the user says that there is no noise."""
        return bool(self.given_noise and not self.given_noise.power.any())

    def has(self, *kinds: str) -> bool:
        """Tell whether one of these was found."""
        return any(found.kind in kinds for found in self.findings)

    def masked(self, share: Array) -> "Observation":
        """Declare that only this share of each coefficient was observed."""
        observed = (self.observed * share).astype(np.float32)
        return replace(self, observed=observed)

    def with_findings(self, *findings: Finding) -> "Observation":
        """Add findings."""
        return replace(self, findings=(*self.findings, *findings))

    def seconds(self, positions: Array) -> Array:
        """Return the time after the onset of positions in samples."""
        return np.asarray((positions - self.onset) / self.basis.sampling_rate)

    def silence_lead_in(self, samples: Array) -> Array:
        """Do so in place, and return the samples."""
        samples[: self.start] *= lead_in_gate(
            self.start, self.basis.sampling_rate
        )
        return samples

    def samples(self) -> Array:
        """Return the channel as it was measured."""
        samples = self.basis.synthesise(self.coefficients)
        samples[self.sounding] += self.hum.waveform(samples.size)[
            self.sounding
        ]
        return self.scale * samples


def observe(
    measured: Array,
    basis: BandBasis,
    given_noise: GivenNoise | None = None,
    present: Array | None = None,
    given_onset: int | None = None,
) -> Observation:
    """Locate the response in a channel, and take out offset and hum.

    ``present`` is false within gaps.
    """
    rate = basis.sampling_rate
    scale = max(measured.max(), -measured.min()) or 1.0
    samples, sounding = measured / scale, sounding_part(measured)
    stop = sounding.stop
    start, direct, onset = _locate(samples, rate, given_onset)
    untouched = Observation(
        basis=basis,
        coefficients=basis.analyse(samples),
        observed=np.broadcast_to(np.float32(1), basis.size),
        scale=scale,
        sounding=sounding,
        start=0,
        direct=direct,
        onset=onset,
        faded_from=np.full(basis.n_bands, stop),
        is_faded=np.zeros(basis.n_bands, bool),
        given_noise=given_noise and given_noise.scaled(scale**-2),
    )

    is_padded = samples.size - stop > _REVERBERATION_SECONDS * rate
    step, length = undo_rounding(samples[onset:stop], is_padded, rate)
    coefficients, end = untouched.coefficients, onset + length
    fade = np.full(basis.n_bands, np.inf)
    if present is None:  # a gap would pass for a gate
        fade = find_fade(basis, coefficients**2, slice(onset, end))
    faded_from = np.minimum(fade, end)
    steady = slice(onset, int(np.median(faded_from)))
    hum = find_hum(samples, steady, present, rate)
    if hum != Hum() or step:
        samples[sounding] -= hum.waveform(samples.size)[sounding]
        coefficients = basis.analyse(samples)

    squares, span = coefficients**2, slice(onset, max(steady.stop, onset))
    if not has_decay(basis, squares, span, hum.power):
        return untouched.with_findings(Finding("no decay"))
    findings = inspect(basis, measured, squares, sounding, onset)
    if present is not None:  # the end of a gap would pass for a clap
        findings = [
            each for each in findings if each.kind != "several responses"
        ]
    if untouched.is_noise_free:
        return untouched.with_findings(*findings)
    findings += inspect_lead_in(samples, start, rate, given_onset is None)
    findings += inspect_floor(
        basis, squares, slice(sounding.start, start), span
    )
    energy = basis.widths * basis.band_means(squares)
    is_faint = _is_faint(basis, hum.band_energies(basis), energy)
    findings += hum.findings(rate, scale, is_faint)
    if np.isfinite(fade).mean() > 0.5 or step:
        is_lost = basis.positions > basis.spread(faded_from)
        lost = basis.widths * basis.band_means(squares * is_lost)
        is_faint = _is_faint(basis, lost, energy)
    if np.isfinite(fade).mean() > 0.5:
        findings.append(
            Finding(
                "fade-out", time=steady.stop / rate, is_negligible=is_faint
            )
        )
    if step:
        size = round(_REVERBERATION_SECONDS * rate)
        is_coarse = samples[onset + size :][:size].std() < _LEAST_STEPS * step
        findings.append(
            Finding(
                "coarse quantisation" if is_coarse else "quantisation",
                time=end / rate,
                size=step * scale,
                is_negligible=is_faint and not is_coarse,
            )
        )
    given = untouched.given_noise
    return replace(
        untouched,
        coefficients=coefficients,
        rounding_noise=step**2 / 12,
        noise_before=_lead_in_noise(basis, squares, sounding.start, start),
        start=start,
        direct=direct,
        onset=onset,
        faded_from=faded_from,
        is_faded=np.isfinite(fade),
        given_noise=given and given.without_hum(hum.power),
        hum=hum,
        findings=tuple(findings),
    )


def _locate(
    samples: Array, sampling_rate: float, given: int | None
) -> tuple[int, int, int]:
    """Return the end of the lead-in, the direct sound, and the onset."""
    start, found = find_onset(samples, sampling_rate)
    direct = found if given is None else given
    if given is not None:
        start = max(given - round(_RISE_SECONDS * sampling_rate), 0)
    rest = start + (after_lone_click(samples[start:], sampling_rate) or 0)
    return start, direct, max(direct, found, rest)


def _lead_in_noise(
    basis: BandBasis, squares: Array, first: int, stop: int
) -> Array | float:
    """Return its variance in each band, short of what the bands ring for."""
    if stop - first < _LEAST_LEAD_IN_SECONDS * basis.sampling_rate:
        return np.inf
    indices = basis.indices(np.array([first, (first + 3 * stop) / 4]))
    count = np.diff(indices)[:, 0]
    power = sums_between(squares, indices)[:, 0] / np.maximum(count, 1)
    return np.where(count > 3, power + TINY_POWER, np.inf)


def _is_faint(basis: BandBasis, part: Array, whole: Array) -> bool:
    """Judge a part of the energy per band: in all, and in each octave."""
    is_reported = (basis.octaves >= OCTAVES[0]) & (
        basis.octaves <= OCTAVES[-1]
    )
    sums = np.vstack([basis.in_octave[is_reported], np.ones(basis.n_bands)])
    shares = (sums @ part) / (sums @ whole + TINY_POWER)
    return is_negligible(10 * np.log10(shares.max() + TINY_POWER))
