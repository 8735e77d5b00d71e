"""How much of a division is fitted, and what its sudden sounds are."""

from dataclasses import replace

import numpy as np

from pyfar_rirflow._fast.recording.measurement import Measurement
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.transform.basis import band_basis

# The fit takes this much also for a shorter result, if it was recorded. After
# a sweep it takes more: the bass has ended long before the recording, and its
# floor tells noise from a slow slope. 3 s gain no more on the MIT survey.
_LEAST_SECONDS, _SWEEP_SECONDS = 0.25, 1.5
# Dividing by a sweep of this length spreads a sound in the room over several
# frames in each octave. So what arrives suddenly is an echo. With an MLS, it
# could be distortion.
_DISPERSING_SECONDS = 0.3


def most_lags(n_samples: int, n_recorded: int, sampling_rate: float) -> int:
    """Return how many lags may be fitted for a result of ``n_samples``."""
    return int(
        max(n_samples, min(round(_SWEEP_SECONDS * sampling_rate), n_recorded))
    )


def scoped(
    recording: Recording, n_samples: int, settings: Fast
) -> tuple[Recording, Measurement]:
    """Return the recording with room for the lags, and their measurement."""
    excitation, rate = recording.excitation, recording.sampling_rate
    least = min(round(_LEAST_SECONDS * rate), recording.n_samples)
    n_lags = max(n_samples, least)
    if excitation.is_smooth and _is_alone(recording, n_samples):
        n_lags = most_lags(n_samples, recording.n_samples, rate)
        disperses = np.ptp(excitation.span) > _DISPERSING_SECONDS * rate
        if disperses and settings.sudden_sounds == "auto":
            settings = replace(settings, sudden_sounds="echo")
    # A longer division serves as well, but would slow a solver.
    may_be_longer = excitation.is_smooth and not recording.unusable.any()
    if recording.n_lags < n_lags or (
        recording.n_lags > n_lags and not may_be_longer
    ):
        recording = replace(recording, n_lags=n_lags)
    basis = band_basis(n_lags, rate)
    return recording, Measurement(
        recording.excitation, basis, settings, recording.n_samples
    )


def _is_alone(recording: Recording, n_samples: int) -> bool:
    """Tell whether no other response follows that in the result."""
    kinds = {each.kind for own in recording.findings for each in own}
    return "different takes" not in kinds and all(
        np.abs(lags[: recording.n_samples]).argmax() < n_samples
        for lags in recording.divided
    )
