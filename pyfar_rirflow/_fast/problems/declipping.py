"""Complete a clipped recording: each clipped sample is an inequality."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.problems.measurement import NOT_CONVERGED, Measurement
from pyfar_rirflow._fast.room import Room

P = dict(its=(15, 15, 20, 20), pen=1.0, col=10.)


def declip_sweep(
    measurement: Measurement,
    recording: Array,
    sides: Array,
    rng: np.random.Generator,
) -> Array:
    """Return a draw of the unclipped recording.

    Draws and fits alternate. The most probable samples would be too smooth,
    and the fit would find the decay too fast.
    """
    clipped = np.flatnonzero(sides)
    signs = sides[clipped]
    normal = rng.standard_normal(measurement.excitation.n_fft)
    completed, overshoot = recording.copy(), np.zeros(clipped.size)
    for n_iterations in P["its"]:
        room = measurement.fit(measurement.excitation.divide(completed)[None])
        precision, perturbation = _whitened_model(measurement, room, normal)

        def among_clipped(
            values: Array, precision: Callable[[Array], Array] = precision
        ) -> Array:
            full = np.zeros(recording.size, np.float32)
            full[clipped] = signs * values
            return np.asarray(signs * precision(full)[clipped])

        gradient = signs * (precision(completed) - perturbation)[clipped]
        previous = overshoot
        overshoot = minimise_nonnegative(
            among_clipped, gradient, overshoot, n_iterations
        )
        completed[clipped] = recording[clipped] + signs * overshoot
    if np.linalg.norm(overshoot - previous) > 0.25 * np.linalg.norm(completed):
        measurement.doubts.append(NOT_CONVERGED)
    return completed


def _whitened_model(
    measurement: Measurement, room: Room, normal: Array
) -> tuple[Callable[[Array], Array], Array]:
    """Return the recording's precision, and noise with that covariance."""
    excitation, n_samples = measurement.excitation, room.basis.n_samples
    n_fft = excitation.n_fft
    noise = measurement.recording_noise(
        room, fft.rfftfreq(n_fft, 1 / excitation.sampling_rate)
    )
    # More colour than this gains little, and slows the solver.
    typical = np.median(noise)
    noise = np.clip(noise, typical / P["col"], typical * P["col"])
    whitening = np.exp(1j * np.angle(excitation.inverse)) / np.sqrt(noise)

    def to_recording(lags: Array, explain: Callable[[Array], Array]) -> Array:
        lags[:n_samples] -= explain(lags[:n_samples])
        return np.asarray(fft.irfft(fft.rfft(lags) * whitening.conj(), n_fft))

    mean = room.weighting(0)

    def precision(samples: Array) -> Array:
        lags = fft.irfft(fft.rfft(samples, n_fft) * whitening, n_fft)
        return to_recording(lags, mean)

    return precision, to_recording(normal.copy(), room.weighting(0, 0.5))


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
    stiffness = P["pen"] * probe @ hessian(probe) / probe.size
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
            step -= (linear + step * curvature + stiffness * active @ moved) / (
                curvature + stiffness * active @ active
            )
        values += step * direction
        gradient += step * bend
        previous, slope = slope, gradient + stiffness * np.minimum(values, 0)
        momentum = max(slope @ (slope - previous) / (previous @ previous), 0)
        direction = momentum * direction - slope
    return values
