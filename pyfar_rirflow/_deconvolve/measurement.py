"""From the recording of a known excitation to an observation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.basis import BandBasis, band_basis
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.fit import fit_roughly
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._observe.observation import (
    GivenNoise,
    Observation,
    observe_channel,
)

# The findings that a division makes up, also from harmonics in the lead-in.
_OF_RESPONSES = "fade-out", "clipping", "disturbance", "automatic gain"
# The level falls where the recording ends. From this share of that lag on, the
# fall is no fade-out, under which the floor could have been sinking for long.
_ABRUPT_END = 0.85
# The fit takes this much also for a shorter result, if it was recorded. After
# a sweep it takes more: the bass has ended long before the recording, and its
# floor tells noise from a slow slope. 3 s gain no more on the MIT survey.
_LEAST_SECONDS, _SWEEP_SECONDS = 0.25, 1.5
# Dividing by an excitation of this length spreads a sound in the room over
# several frames in each octave. So what arrives suddenly is an echo. With an
# MLS, it could be distortion.
_DISPERSING_SECONDS = 0.3


@dataclass(frozen=True)
class Measurement:
    """One excitation, and what is known of how it was recorded."""

    excitation: Excitation
    basis: BandBasis
    settings: Fast
    n_recorded: int
    scale: float  # the RMS of the recording
    is_periodic: bool
    disperses: bool

    @classmethod
    def of(
        cls, recording: Recording, n_samples: int, settings: Fast
    ) -> "Measurement":
        """Choose how many lags are fitted for a result of ``n_samples``."""
        excitation, n_recorded = recording.excitation, recording.n_samples
        rate, is_sweep = excitation.sampling_rate, excitation.is_smooth
        n_lags = max(n_samples, min(round(_LEAST_SECONDS * rate), n_recorded))
        disperses = False
        if _is_alone(recording, n_samples):
            n_lags = (
                most_lags(n_samples, n_recorded, rate) if is_sweep else n_lags
            )
            sound = excitation.samples[slice(*excitation.span)]
            is_binary = np.isin(
                sound[::7], [sound.min(), sound.max(), 0]
            ).all()
            disperses = (
                sound.size > _DISPERSING_SECONDS * rate and not is_binary
            )
        # A longer division serves as well, but would slow a solver.
        is_solved = not is_sweep or any(
            x.unusable.any() for x in recording.tracks
        )
        if excitation.n_lags < n_lags or (
            excitation.n_lags > n_lags and is_solved
        ):
            excitation = recording.resized(n_lags).excitation
        return cls(
            excitation,
            band_basis(n_lags, rate),
            settings,
            n_recorded,
            recording.tracks[recording.clearest].samples.std() or 1,
            not is_sweep and recording.period < np.inf,
            disperses,
        )

    def observe(
        self,
        response: Array,
        noise: GivenNoise | None = None,
        is_masked: bool = False,
    ) -> Observation:
        """Observe a noisy response; ``noise`` is that of the recording.

        A response that ``is_masked`` in places is not searched for a fade.
        """
        excitation, basis = self.excitation, self.basis
        colour = excitation.noise_gain(basis)
        observation = observe_channel(
            response[: basis.n_samples],
            basis,
            noise and noise.scaled(colour),
            np.ones(basis.n_samples, bool) if is_masked else None,
        )
        low, high = excitation.inner_band
        findings = tuple(
            each
            for each in observation.findings
            if each.kind not in _OF_RESPONSES
            and (
                each.kind != "hum"
                or any(low < f < high for f in each.frequencies)
            )
        )
        observation = replace(
            observation,
            noise_colour=colour,
            noise_before=np.inf,
            is_dispersed=self.disperses,
            findings=findings,
        )
        if self.n_recorded >= excitation.span[1] + basis.n_samples - 1:
            return observation
        last_lags = self.n_recorded - excitation.last_heard(basis)
        if observation.faded_from.min() > _ABRUPT_END * last_lags.min():
            no_fade = np.zeros(basis.n_bands, bool)
            observation = replace(observation, is_faded=no_fade)
        return observation.masked(basis.positions <= basis.spread(last_lags))

    def fit_roughly(self, observation: Observation) -> ChannelVariances:
        """Fit one slope, as a step of a solver."""
        return ChannelVariances.of(
            observation, fit_roughly(observation, self.settings)
        )


def most_lags(n_samples: int, n_recorded: int, sampling_rate: float) -> int:
    """Return how many lags may be fitted for a result of ``n_samples``."""
    longest = min(round(_SWEEP_SECONDS * sampling_rate), n_recorded)
    return int(max(n_samples, longest))


def _is_alone(recording: Recording, n_samples: int) -> bool:
    """Tell whether no other response follows that in the result."""
    kinds = {
        each.kind for track in recording.tracks for each in track.findings
    }
    return "different takes" not in kinds and all(
        np.abs(lags[: recording.n_samples]).argmax() < n_samples
        for lags in recording.divided
    )


def recording_noise(channel: ChannelVariances, frequencies: Array) -> Array:
    """Return the variance that the floor had in the recording."""
    observation = channel.observation
    variance = (
        channel.decay.noise * observation.scale**2 / observation.noise_colour
    )
    octaves, centres = (
        np.log(np.maximum(frequencies, 1)),
        np.log(observation.basis.centres),
    )
    return np.asarray(np.exp(np.interp(octaves, centres, np.log(variance))))


def smoother(
    channel: ChannelVariances, time_scale: float = 1, dtype: type = float
) -> Callable[[Array], Array]:
    """Return the symmetric map from a noisy response to its posterior mean."""
    observation, basis = channel.observation, channel.observation.basis
    signal = channel.smooth_variance(time_scale)
    gain = signal / (signal + basis.spread(channel.decay.noise))
    gain = gain.astype(dtype)

    def apply(samples: Array) -> Array:
        coefficients = basis.analyse(
            observation.silence_lead_in(samples.copy())
        )
        coefficients *= gain
        return observation.silence_lead_in(basis.synthesise(coefficients))

    return apply
