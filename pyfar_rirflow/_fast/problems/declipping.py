"""Complete a clipped recording: each clipped sample is an inequality."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.posterior.room import Room
from pyfar_rirflow._fast.problems.measurement import NOT_CONVERGED, Measurement

# Per round: iterations, and by how much the fitted decay is hastened. The
# first fits take distortion for reverberation, and would leave it in place.
_ROUNDS = ((15, 2.0), (20, 1.5), (15, 1.0), (15, 1.0))
_COLOUR_RANGE = 10


def declip_sweep(
    measurement: Measurement, recording: Array, sides: Array
) -> Array:
    """Return the most probable unclipped recording, refitting on the way."""
    clipped = np.flatnonzero(sides)
    signs = sides[clipped]
    scale = np.abs(recording).max()
    recording = recording / scale
    completed, overshoot = recording.copy(), np.zeros(clipped.size)

    def among_clipped(values: Array) -> Array:
        # Single precision is faster, and far finer than the noise.
        full = np.zeros(recording.size, np.float32)
        full[clipped] = signs * values
        return np.asarray(signs * precision(full)[clipped])

    for n_iterations, haste in _ROUNDS:
        noisy = measurement.excitation.divide(completed)
        room = measurement.fit(noisy[None], max_slopes=1)
        precision = _precision(measurement, room, haste)
        gradient, previous = signs * precision(completed)[clipped], overshoot
        overshoot = minimise_nonnegative(
            among_clipped, gradient, overshoot, n_iterations
        )
        completed[clipped] = recording[clipped] + signs * overshoot
    if np.linalg.norm(overshoot - previous) > 0.25 * np.linalg.norm(completed):
        measurement.doubts.append(NOT_CONVERGED)
    return np.asarray(scale * completed)


def _precision(
    measurement: Measurement, room: Room, haste: float
) -> Callable[[Array], Array]:
    """Return the inverse covariance of the recording."""
    excitation, n_samples = measurement.excitation, room.basis.n_samples
    n_fft = excitation.n_fft
    noise = measurement.recording_noise(
        room, fft.rfftfreq(n_fft, 1 / excitation.sampling_rate)
    )
    # More colour than this gains little, and slows the solver.
    noise = np.clip(noise / np.median(noise), 1 / _COLOUR_RANGE, _COLOUR_RANGE)
    whitening = np.exp(1j * np.angle(excitation.inverse)) / np.sqrt(noise)
    whitening = whitening.astype(np.complex64)
    back, explained = whitening.conj(), room.smoother(0, haste)

    def precision(samples: Array) -> Array:
        lags = fft.irfft(fft.rfft(samples, n_fft) * whitening, n_fft)
        lags[:n_samples] -= explained(lags[:n_samples])
        return np.asarray(fft.irfft(fft.rfft(lags) * back, n_fft))

    return precision


def minimise_nonnegative(
    hessian: Callable[[Array], Array],
    gradient: Array,
    start: Array,
    n_iterations: int,
) -> Array:
    """Minimise a quadratic with this gradient at `start`, for values >= 0.

    Nonlinear conjugate gradients. The bound is a quadratic penalty as stiff
    as the problem, so that reaching it does not restart the search.
    """
    values, gradient = start.copy(), gradient.copy()
    probe = np.resize([1.0, -1.0, -1.0, 1.0, 1.0], values.size)
    stiffness = probe @ hessian(probe) / probe.size
    slope = gradient + stiffness * np.minimum(values, 0)
    direction = -slope
    for _ in range(n_iterations):
        if not slope.any():
            break
        bend = hessian(direction)
        linear, curvature, step = gradient @ direction, bend @ direction, 0.0
        for _ in range(3):  # Newton's method along the line
            moved = values + step * direction
            active = direction * (moved < 0)
            step -= (
                linear + step * curvature + stiffness * active @ moved
            ) / (curvature + stiffness * active @ active)
        values += step * direction
        gradient += step * bend
        previous, slope = slope, gradient + stiffness * np.minimum(values, 0)
        momentum = max(slope @ (slope - previous) / (previous @ previous), 0)
        direction = momentum * direction - slope
    return values
