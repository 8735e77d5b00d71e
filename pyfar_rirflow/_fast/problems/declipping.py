"""Complete a clipped recording: each clipped sample is an inequality."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.problems.measurement import NOT_CONVERGED, Measurement
from pyfar_rirflow._fast.room import Room

# Per round: iterations, and by how much the fitted decay is hastened. The
# first fits take distortion for reverberation, and would leave it in place.
_ROUNDS = ((15, 2.0), (20, 1.5), (20, 1.0), (25, 1.0))
_COLOUR_RANGE = 10
_Map = Callable[[Array], Array]


def declip_sweep(
    measurement: Measurement,
    recording: Array,
    sides: Array,
    rng: np.random.Generator,
) -> Array:
    """Return a draw of the unclipped recording.

    Fits alternate with the most probable samples. The last round draws them,
    so that the result has its noise and its tail where it was clipped too.
    """
    clipped = np.flatnonzero(sides)
    signs = sides[clipped]
    scale = np.abs(recording).max()
    recording = recording / scale
    completed, overshoot = recording.copy(), np.zeros(clipped.size)
    for number, (n_iterations, haste) in enumerate(_ROUNDS, 1):
        noisy = measurement.excitation.divide(completed)
        room = measurement.fit(noisy[None], max_slopes=1)
        precision, root = _precision(measurement, room, haste)
        pull = precision(completed)
        if number == len(_ROUNDS):
            pull -= root(rng.standard_normal(pull.size))

        def among_clipped(values: Array, precision: _Map = precision) -> Array:
            full = np.zeros(recording.size, np.float32)
            full[clipped] = signs * values
            return np.asarray(signs * precision(full)[clipped])

        previous = overshoot
        overshoot = minimise_nonnegative(
            among_clipped, signs * pull[clipped], overshoot, n_iterations
        )
        completed[clipped] = recording[clipped] + signs * overshoot
    if np.linalg.norm(overshoot - previous) > 0.25 * np.linalg.norm(completed):
        measurement.doubts.append(NOT_CONVERGED)
    return np.asarray(scale * completed)


def _precision(
    measurement: Measurement, room: Room, haste: float
) -> tuple[_Map, _Map]:
    """Return the inverse covariance of the recording, and a root of it."""
    excitation, n_samples = measurement.excitation, room.basis.n_samples
    n_fft = excitation.n_fft
    noise = measurement.recording_noise(
        room, fft.rfftfreq(n_fft, 1 / excitation.sampling_rate)
    )
    # More colour than this gains little, and slows the solver.
    typical = np.median(noise)
    noise = np.clip(noise, typical / _COLOUR_RANGE, typical * _COLOUR_RANGE)
    whitening = np.exp(1j * np.angle(excitation.inverse)) / np.sqrt(noise)
    # Single precision is twice as fast, and far finer than the noise.
    whitening = whitening.astype(np.complex64)
    back = whitening.conj()

    def to_recording(lags: Array, explain: _Map) -> Array:
        lags[:n_samples] -= explain(lags[:n_samples])
        return np.asarray(fft.irfft(fft.rfft(lags) * back, n_fft))

    mean = room.weighting(0, 1, haste)

    def precision(samples: Array) -> Array:
        lags = fft.irfft(fft.rfft(samples, n_fft) * whitening, n_fft)
        return to_recording(lags, mean)

    def root(normal: Array) -> Array:
        return to_recording(normal, room.weighting(0, 0.5, haste))

    return precision, root


def minimise_nonnegative(
    hessian: _Map,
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
