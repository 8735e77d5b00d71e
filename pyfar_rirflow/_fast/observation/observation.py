"""The one form that every measurement takes before the fit."""

from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._core.findings import Found, Kind
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.observation.fade import find_fade
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.hum import Hum, find_hum
from pyfar_rirflow._fast.observation.inspection import has_decay, inspect
from pyfar_rirflow._fast.observation.onset import find_onset, lead_in_gate
from pyfar_rirflow._fast.observation.quantisation import undo_rounding
from pyfar_rirflow._fast.transform.basis import BandBasis

# Reverberation of under three steps is mostly the error of the rounding.
_LEAST_STEPS, _REVERBERATION_SECONDS = 3, 0.02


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
    start, onset
        The end of the lead-in, and the arrival of the direct sound.
    faded_from
        Per band, the sample from which a fade, rounding or padding has
        lowered the level.
    is_faded
        Per band, whether that is a fade.
    rounding_noise
        The least that the floor has, where rounding ends the decay.
    noise_colour
        The band variances of noise that was white when it was recorded.
    least_unsteadiness
        Per band, how much the noise fluctuates even if no floor shows it.
    """

    basis: BandBasis
    coefficients: Array
    observed: Array
    scale: float
    sounding: slice
    start: int
    onset: int
    faded_from: Array
    is_faded: Array
    rounding_noise: float = 0.0
    noise_colour: Array | float = 1.0
    least_unsteadiness: Array | float = 0.0
    given_noise: GivenNoise | None = None
    hum: Hum = Hum()
    findings: tuple[Found, ...] = ()

    @property
    def is_noise_free(self) -> bool:
        """Whether the user says that there is no noise."""
        return bool(self.given_noise and not self.given_noise.power.any())

    def has(self, *kinds: Kind) -> bool:
        """Tell whether one of these was found."""
        return any(found.kind in kinds for found in self.findings)

    def masked(self, share: Array) -> "Observation":
        """Declare that only this share of each coefficient was observed."""
        observed = (self.observed * share).astype(np.float32)
        return replace(self, observed=observed)

    def with_findings(self, *findings: Found) -> "Observation":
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
) -> Observation:
    """Locate the response in a channel, and take out offset and hum.

    ``present`` is false within gaps.
    """
    rate = basis.sampling_rate
    scale = max(measured.max(), -measured.min()) or 1.0
    samples, is_sound = measured / scale, measured != 0
    first, stop = (
        int(is_sound.argmax()),
        samples.size - int(is_sound[::-1].argmax()),
    )
    sounding = slice(first, stop)
    start, onset = np.add(first, find_onset(samples[sounding], rate)).tolist()
    untouched = Observation(
        basis=basis,
        coefficients=basis.analyse(samples),
        observed=np.broadcast_to(np.float32(1), basis.size),
        scale=scale,
        sounding=sounding,
        start=0,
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
    if hum.sinusoids:  # which may have hidden the onset
        start, onset = np.add(
            first, find_onset(samples[sounding], rate)
        ).tolist()

    squares, span = coefficients**2, slice(onset, max(steady.stop, onset))
    if not has_decay(basis, squares, span, hum.power):
        return untouched.with_findings(Found("no decay"))
    findings = inspect(basis, measured, squares, sounding, onset)
    if present is not None:  # the end of a gap would pass for a clap
        findings = [
            each for each in findings if each.kind != "several responses"
        ]
    findings += hum.findings(rate, scale)
    if np.isfinite(fade).mean() > 0.5:
        findings.append(Found("fade-out", steady.stop / rate))
    if step:
        size = round(_REVERBERATION_SECONDS * rate)
        is_coarse = samples[onset + size :][:size].std() < _LEAST_STEPS * step
        kind: Kind = "coarse quantisation" if is_coarse else "quantisation"
        findings.append(Found(kind, end / rate, step * scale))
    if untouched.is_noise_free:
        return untouched.with_findings(*findings)
    given = untouched.given_noise
    return replace(
        untouched,
        coefficients=coefficients,
        rounding_noise=step**2 / 12,
        start=start,
        onset=onset,
        faded_from=faded_from,
        is_faded=np.isfinite(fade),
        given_noise=given and given.without_hum(hum.power),
        hum=hum,
        findings=tuple(findings),
    )
