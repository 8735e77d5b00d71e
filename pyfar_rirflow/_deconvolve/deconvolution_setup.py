"""What all channels of a deconvolution share: the lags, and their observation.

A deconvolved response is not observed quite like a measured one. Its noise has
the colour of the inverse filter, and its late lags are unknown in the bands
that the excitation reached shortly before the recording ended.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.basis import BandBasis, band_basis
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.fit import fit_roughly
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._observe.observation import (
    GivenNoise,
    Observation,
    observe_channel,
)

# The inverse filter can fake these findings, for example by the harmonics of a
# sweep that it moves into the lead-in.
_FAKED_KINDS = "fade-out", "clipping", "disturbance", "automatic gain"

# The constants are chosen by hand, unless their comment gives a reason.

# The fit takes this much also for a shorter result, if it was recorded.
_LEAST_FITTED_SECONDS = 0.25
# After a sweep it takes more. The bass has ended long before the recording
# does, and its floor tells noise from a slow slope. On the MIT survey, 3 s do
# no better.
_SWEEP_FITTED_SECONDS = 1.5
# The level falls at the lag where the recording ends. A fall that begins after
# this share of that lag is no fade-out, which would have lowered the floor for
# a long time.
_ABRUPT_END_SHARE = 0.85


@dataclass(frozen=True)
class DeconvolutionSetup:
    """An excitation, and what is known of how it was recorded.

    Attributes
    ----------
    basis
        The bands of the response, whose length is the number of fitted lags.
    n_recorded
        The length of the recording in samples.
    scale
        The RMS amplitude of the clearest channel.
    is_periodic
        Whether the excitation is noise or music that repeats.
    """

    excitation: Excitation
    basis: BandBasis
    settings: Fast
    n_recorded: int
    scale: float
    is_periodic: bool

    @classmethod
    def of(
        cls, recording: Recording, n_samples: int, settings: Fast
    ) -> "DeconvolutionSetup":
        """Choose how many lags are fitted for a result of ``n_samples``."""
        excitation = recording.excitation
        is_sweep = excitation.is_sweep
        rate = excitation.sampling_rate
        n_recorded = recording.n_samples
        if is_sweep and _is_only_response(recording, n_samples):
            n_lags = most_lags(n_samples, n_recorded, rate)
        else:
            n_least = min(round(_LEAST_FITTED_SECONDS * rate), n_recorded)
            n_lags = max(n_samples, n_least)

        # A transform that is too long does no harm, but it slows a solver.
        needs_solver = not is_sweep or any(
            channel.unusable.any() for channel in recording.channels
        )
        is_too_short = excitation.n_lags < n_lags
        is_too_long = excitation.n_lags > n_lags
        if is_too_short or (is_too_long and needs_solver):
            excitation = recording.with_excitation(n_lags=n_lags).excitation
        return cls(
            excitation=excitation,
            basis=band_basis(n_lags, rate),
            settings=settings,
            n_recorded=n_recorded,
            scale=recording.channels[recording.clearest].samples.std() or 1,
            is_periodic=not is_sweep and recording.period < np.inf,
        )

    def observe(
        self,
        response: Array,
        noise: GivenNoise | None = None,
        is_masked: bool = False,
    ) -> Observation:
        """Observe the fitted lags of a noisy response, (lag,).

        ``noise`` is that of the recording. A response that ``is_masked`` in
        places is not searched for a fade-out.
        """
        basis = self.basis
        colour = self.excitation.noise_gain(basis)
        observation = observe_channel(
            response[: basis.n_samples],
            basis,
            noise and noise.scaled(colour),
            np.ones(basis.n_samples, bool) if is_masked else None,
        )
        observation = replace(
            observation,
            noise_colour=colour,
            noise_before=np.inf,
            findings=tuple(filter(self._is_genuine, observation.findings)),
        )
        return self._without_unrecorded_lags(observation)

    def fit_roughly(self, observation: Observation) -> ChannelVariances:
        """Fit a decay with one slope, which is enough within a solver."""
        fit = fit_roughly(observation, self.settings)
        return ChannelVariances.of(observation, fit)

    def _is_genuine(self, finding: Finding) -> bool:
        """Tell whether a finding cannot be due to the inverse filter."""
        if finding.kind == "hum":
            # The ringing edges of the passband look like hum.
            low, high = self.excitation.inner_band
            return any(low < hz < high for hz in finding.frequencies)
        return finding.kind not in _FAKED_KINDS

    def _without_unrecorded_lags(
        self, observation: Observation
    ) -> Observation:
        """Mask in each band the lags after the end of the recording."""
        basis = self.basis
        if self.n_recorded >= self.excitation.span[1] + basis.n_samples - 1:
            return observation
        last_lags = self.n_recorded - self.excitation.needed_until(basis)
        if observation.faded_from.min() > _ABRUPT_END_SHARE * last_lags.min():
            no_fade = np.zeros(basis.n_bands, bool)
            observation = replace(observation, is_faded=no_fade)
        return observation.masked(basis.positions <= basis.spread(last_lags))


def most_lags(n_samples: int, n_recorded: int, sampling_rate: float) -> int:
    """Return how many lags may be fitted for a result of ``n_samples``."""
    longest = min(round(_SWEEP_FITTED_SECONDS * sampling_rate), n_recorded)
    return int(max(n_samples, longest))


def _is_only_response(recording: Recording, n_samples: int) -> bool:
    """Tell whether no other response follows the first ``n_samples`` lags."""
    for channel in recording.channels:
        if any(x.kind == "different takes" for x in channel.findings):
            return False
    return all(
        np.abs(raw_ir[: recording.n_samples]).argmax() < n_samples
        for raw_ir in recording.raw_irs
    )
