"""Deconvolve noise, an MLS or music.

Their spectra have notches, so division leaves errors that look like a floor.
So do unusable samples. Each round explains what stands above that floor, which
then sinks, down to the real noise.

Such an excitation sounds all the time. So the response cannot explain a
disturbance, which stays in the residual and is turned down there.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pyfar_rirflow._core.findings import Found
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.recording.bursts import loud_moments
from pyfar_rirflow._fast.recording.frames import Frames
from pyfar_rirflow._fast.recording.measurement import Measurement, smoother
from pyfar_rirflow._fast.recording.repetitions import has_other_takes
from pyfar_rirflow._fast.recording.surplus import Surplus

_MAX_ROUNDS, _ROUND_ITERATIONS = 10, 12
_SETTLED = 0.3  # the fall of the log floor in a round, at which solving ends
_LEAST_MET = 0.2  # of the excitation's energy; later lags count as unobserved
_ROUNDING_NOISE = 1e-12  # of the peak power; no round gets under it


def solve_broadband(
    measurement: Measurement, recording: Array, is_usable: Array
) -> tuple[Array, list[Found], bool]:
    """Return the response in its noise, findings, and if the floor settled."""
    excitation, n_samples = measurement.excitation, measurement.basis.n_samples
    frames = Frames(recording.size, excitation.sampling_rate)

    def recorded(response: Array) -> Array:
        return excitation.convolve(response)[: recording.size]

    def divided(samples: Array) -> Array:
        return excitation.divide(is_usable * samples)[:n_samples]

    # Late lags have met less of the recording, and so of its noise.
    met = np.cumsum(excitation.samples**2)
    met = met[
        np.minimum(
            recording.size - np.arange(n_samples), excitation.samples.size
        ).clip(1)
        - 1
    ]
    level_floor = np.sqrt(1 / np.maximum(met / met[0], _LEAST_MET))

    noisy, mean = level_floor * divided(recording), np.zeros(n_samples)
    floor, unwanted = np.array(np.inf), np.zeros(recording.size)
    for _ in range(_MAX_ROUNDS):
        channel = measurement.fit_roughly(measurement.observe(noisy))
        level = np.log(channel.decay.noise * channel.observation.scale**2)
        has_settled = (
            np.quantile(np.minimum(floor - level, 1), 0.75) < _SETTLED
        )
        if has_settled:
            break
        floor, smooth = level, smoother(channel)
        system = LinearOperator(
            (n_samples, n_samples),
            lambda x, smooth=smooth: x - smooth(x - divided(recorded(x))),
            dtype=float,
        )
        mean, _ = gmres(
            system,
            smooth(divided(recording - unwanted)),
            mean,
            rtol=1e-9,
            restart=_ROUND_ITERATIONS,
            maxiter=1,
        )
        residual = is_usable * (recording - recorded(mean))
        unwanted = _disturbances(frames, residual, excitation.span)
        noisy = mean + level_floor * divided(residual - unwanted)
    has_settled |= np.median(channel.decay.noise) < _ROUNDING_NOISE
    found = loud_moments(unwanted, recording, excitation.sampling_rate)
    # A quiet take only shows once the loud one is explained.
    rest = excitation.divide(residual)[: recording.size]
    if has_other_takes(rest, excitation, np.array([np.abs(mean).argmax()])):
        found.append(Found("different takes"))
    return noisy, found, bool(has_settled)


def _disturbances(
    frames: Frames, residual: Array, span: tuple[int, int]
) -> Array:
    """Return the part of a residual that stands out of its steady noise.

    That is read within the excitation's ``span``. So it includes what the
    response does not explain yet, which the next round needs.
    """
    scale = np.abs(residual).max() or 1.0
    spectra = frames.spectra(residual / scale)
    power = np.abs(spectra) ** 2
    first, last = np.searchsorted(frames.centres[:-1], span)
    sounding = power[:, first : last + 1]
    # The median of an exponential distribution is ln 2 of its mean.
    noise = np.median(sounding, axis=1, keepdims=True) / np.log(2)
    surplus = Surplus.of(power / (noise + 1e-30))
    if not surplus.is_certain.any():
        return np.zeros(residual.size)
    is_disturbed = surplus.is_certain.any(axis=0) & surplus.is_likely
    share = is_disturbed * (1 - 1 / np.maximum(surplus.ratio, 1))
    return scale * frames.samples(share * spectra)
