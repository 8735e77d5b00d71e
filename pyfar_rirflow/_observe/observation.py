"""The noise as the user gave it.

The one form that every measurement takes before the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._dsp.basis import (
    TINY_POWER,
    BandBasis,
    band_basis,
    sums_between,
)
from pyfar_rirflow._dsp.octaves import OCTAVES, nearest_octave
from pyfar_rirflow._dsp.onset import after_lone_click, find_onset, lead_in_gate
from pyfar_rirflow._dsp.spans import sounding_part
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible
from pyfar_rirflow._observe.hum import Hum, find_hum
from pyfar_rirflow._observe.plausibility import (
    has_decay,
    inspect,
    inspect_floor,
    inspect_lead_in,
)
from pyfar_rirflow._observe.tail import find_fade, undo_rounding


@dataclass(frozen=True)
class GivenNoise:
    """The variance of one channel's noise in each band.

    Without ``has_colour``, only the total is known, and ``power`` is what
    white noise of that total would have.
    """

    power: Array
    has_colour: bool

    @classmethod
    def of(cls, given: Array | None, basis: BandBasis) -> "GivenNoise | None":
        """Describe an RMS amplitude (0-d) or a recording of noise (1-d)."""
        if given is None:
            return None
        if given.ndim == 0:
            return cls(np.full(basis.n_bands, float(given) ** 2), False)
        own = BandBasis(given.size, basis.sampling_rate)
        # Hum is subtracted from the response, so it must not count as floor.
        given = given - given.mean()
        hum = find_hum(given, slice(0, given.size), None, own.sampling_rate)
        power = own.band_means(
            own.analyse(given - hum.waveform(given.size)) ** 2
        )
        power *= own.size / given.size
        if not power.all():
            return cls(np.full(basis.n_bands, power.mean()), False)
        log_power = np.interp(
            np.log(basis.centres), np.log(own.centres), np.log(power)
        )
        return cls(np.exp(log_power), True)

    def scaled(self, gain: Array | float) -> "GivenNoise":
        """Return the noise after a power gain, overall or per band."""
        return GivenNoise(self.power * gain, self.has_colour)

    def without_hum(self, hum_power: float) -> "GivenNoise":
        """Return what is left of a total once the hum is taken out."""
        if self.has_colour or not self.power.all():
            return self
        return self.scaled(max(1 - hum_power / self.power.mean(), 0.01))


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
    excited_band
        After a deconvolution, the lowest and the highest frequency in Hz that
        was played and recorded.
    is_dispersed
        Whether a deconvolution has spread each sound in the room over time.
        What still arrives suddenly is then an echo.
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
    excited_band: tuple[float, float] | None = None
    is_dispersed: bool = False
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


def observe_channel(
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


def observe_responses(
    samples: Array,
    sampling_rate: float,
    noise: Sequence[Array | None],
    onsets: Sequence[int | None],
    measured_for: Array | None = None,
) -> list[Observation]:
    """Observe noisy responses, (channel, sample).

    ``measured_for`` is (channel, octave). What comes more seconds after the
    onset counts as unobserved, and NaN sets no limit.
    """
    basis = band_basis(samples.shape[1], sampling_rate)
    observations = [
        _observe_response(row, basis, GivenNoise.of(given, basis), onset)
        for row, given, onset in zip(samples, noise, onsets, strict=True)
    ]
    if measured_for is None:
        return observations
    limits = measured_for[:, nearest_octave(basis.centres)]
    return [
        x.masked(~(x.seconds(basis.positions) > basis.spread(limit)))
        for x, limit in zip(observations, limits, strict=True)
    ]


def _observe_response(
    samples: Array,
    basis: BandBasis,
    noise: GivenNoise | None,
    onset: int | None,
) -> Observation:
    """Take what is not one response as free of noise, so that it stays."""
    observation = observe_channel(samples, basis, noise, given_onset=onset)
    if observation.has("not a response", "several responses"):
        return observe_channel(
            samples,
            basis,
            GivenNoise.of(np.array(0), basis),
            given_onset=onset,
        )
    return observation
