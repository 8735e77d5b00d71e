"""Complete the recording of a sweep where it is clipped or has dropouts.

The unknown samples are drawn from the posterior, given all the others. A
clipped one is known to lie beyond the clipping level.
"""

import zlib
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.draw.channel import Channel
from pyfar_rirflow._fast.recording.measurement import (
    Measurement,
    recording_noise,
    smoother,
)
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.transform.circular_filter import CircularFilter

# Per round: iterations, and by how much the fitted decay is sped up. The
# first fits take distortion for reverberation, and would leave it in place.
_ROUNDS = ((15, 1.6), (15, 1.2), (15, 1.0))
# A round ends early at this share of its first gradient. At 0.03, heavy
# clipping is restored less well.
_TOLERANCE = 0.02
_COLOUR_RANGE = 10
_FILTER_SECONDS = 0.05  # finer detail of the spectrum is not whitened
_LATE_SECONDS = 0.08
_SETTLED = 0.25  # the change in the last round, as a share of the recording


def completed_sweeps(
    measurement: Measurement, recording: Recording
) -> Iterator[tuple[Array, bool]]:
    """Yield each channel's completed samples, and whether they settled."""
    # Seeded by the recording: the fit must not depend on the seed of the
    # draws, and each channel and file needs a fill of its own.
    seed = zlib.crc32(np.flatnonzero(recording.unusable).tobytes())
    rng = np.random.default_rng(seed)
    size = measurement.basis.size + measurement.excitation.n_fft
    for channel, samples in enumerate(recording.samples):
        if recording.unusable[channel].any():
            yield _complete(
                measurement,
                samples,
                recording.sides[channel],
                recording.missing[channel],
                rng.standard_normal(size),
            )
        else:
            yield samples, True


def _complete(
    measurement: Measurement,
    recording: Array,
    sides: Array,
    missing: Array,
    normal: Array,
) -> tuple[Array, bool]:
    """Complete one channel; ``normal`` is for its response, then its floor."""
    unknown = np.flatnonzero((sides != 0) | missing)
    is_bounded = ~missing[unknown]
    signs = np.where(is_bounded, sides[unknown], 1)
    # The model has no offset, and would leave a step at each dropout.
    offset, scale = np.median(recording[~missing]), np.abs(recording).max()
    recording = (recording - offset * ~missing) / scale
    completed, correction = recording.copy(), np.zeros(unknown.size)

    def among_unknown(values: Array) -> Array:
        full = np.zeros(recording.size, np.float32)
        full[unknown] = signs * values
        return np.asarray(signs * precision(full)[unknown])

    for n_iterations, time_scale in _ROUNDS:
        noisy = measurement.excitation.divide(completed)
        channel = measurement.fit_roughly(measurement.observe(noisy))
        precision = _precision(measurement, channel, time_scale)
        drawn = _prior_draw(measurement, channel, time_scale, normal)
        miss = completed - drawn[: recording.size]
        gradient, previous = signs * precision(miss)[unknown], correction
        correction = minimise_nonnegative(
            among_unknown,
            gradient,
            correction,
            n_iterations,
            is_bounded,
            _TOLERANCE,
        )
        completed[unknown] = recording[unknown] + signs * correction
    change = np.linalg.norm(correction - previous) / np.linalg.norm(completed)
    return scale * completed + offset, bool(change < _SETTLED)


def _prior_draw(
    measurement: Measurement,
    channel: Channel,
    time_scale: float,
    normal: Array,
) -> Array:
    """Return a recording of the late reverberation and the noise."""
    excitation, basis, observation = (
        measurement.excitation,
        measurement.basis,
        channel.observation,
    )
    variance = channel.smooth_variance(time_scale) * (
        observation.seconds(basis.positions) > _LATE_SECONDS
    )
    response = observation.scale * basis.synthesise(
        np.sqrt(variance) * normal[: basis.size]
    )
    noise = recording_noise(
        channel, fft.rfftfreq(excitation.n_fft, 1 / excitation.sampling_rate)
    )
    floor = fft.irfft(
        fft.rfft(normal[basis.size :]) * np.sqrt(noise), excitation.n_fft
    )
    return np.asarray(excitation.convolve(response) + floor)


def _precision(
    measurement: Measurement, channel: Channel, time_scale: float
) -> Callable[[Array], Array]:
    """Return the inverse covariance of the recording."""
    excitation, n_samples = measurement.excitation, measurement.basis.n_samples
    n_fft = excitation.n_fft
    noise = recording_noise(
        channel, fft.rfftfreq(n_fft, 1 / excitation.sampling_rate)
    )
    # More colour than this gains little, and slows the solver.
    noise = np.clip(noise / np.median(noise), 1 / _COLOUR_RANGE, _COLOUR_RANGE)
    # With minimum phase, so that the response stays causal.
    cepstrum = fft.irfft(
        -np.log(np.abs(excitation.inverse) * np.sqrt(noise) + 1e-100), n_fft
    )
    cepstrum[1:] *= 2
    cepstrum[round(_FILTER_SECONDS * excitation.sampling_rate) :] = 0
    whitening = CircularFilter(
        excitation.inverse * np.exp(fft.rfft(cepstrum)), n_fft
    )
    explained = smoother(channel, time_scale, np.float32)

    def precision(samples: Array) -> Array:
        lags = whitening.apply(samples)
        lags[:n_samples] -= explained(lags[:n_samples])
        return whitening.apply(lags, adjoint=True)

    return precision


def minimise_nonnegative(
    hessian: Callable[[Array], Array],
    gradient: Array,
    start: Array,
    n_iterations: int,
    is_bounded: Array | bool = True,
    tolerance: float = 0,
) -> Array:
    """Minimise a quadratic with this gradient at `start`, for values >= 0.

    Nonlinear conjugate gradients. The bound is a quadratic penalty as stiff
    as the problem, so that reaching it does not restart the search. It holds
    where ``is_bounded``. The search ends once the gradient has fallen to
    ``tolerance`` times its first size.
    """
    values, gradient = start.copy(), gradient.copy()
    probe = np.resize([1.0, -1.0, -1.0, 1.0, 1.0], values.size)
    stiffness = is_bounded * (probe @ hessian(probe) / probe.size)
    slope = gradient + stiffness * np.minimum(values, 0)
    direction, enough = -slope, tolerance**2 * (slope @ slope)
    for _ in range(n_iterations):
        if slope @ slope <= enough:
            break
        bend = hessian(direction)
        linear, curvature, step = gradient @ direction, bend @ direction, 0.0
        for _ in range(3):  # Newton's method along the line
            moved = values + step * direction
            active = stiffness * direction * (moved < 0)
            step -= (linear + step * curvature + active @ moved) / (
                curvature + active @ direction
            )
        values += step * direction
        gradient += step * bend
        previous, slope = slope, gradient + stiffness * np.minimum(values, 0)
        momentum = max(slope @ (slope - previous) / (previous @ previous), 0)
        direction = momentum * direction - slope
    return values
