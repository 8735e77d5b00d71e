"""Deconvolve noise, an MLS or music.

Their spectra have notches, so division leaves errors that look like a floor.
So do unusable samples. Each round explains what stands above that floor, which
then sinks, down to the real noise.

Such an excitation sounds all the time. So the response cannot explain a
disturbance, which stays in the residual and is turned down there.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pyfar_rirflow._core.findings import Finding, is_negligible
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.observation.hum import Hum, find_hum
from pyfar_rirflow._fast.recording.bursts import loud_moments
from pyfar_rirflow._fast.recording.frames import Frames
from pyfar_rirflow._fast.recording.measurement import Measurement, smoother
from pyfar_rirflow._fast.recording.repetitions import has_other_takes
from pyfar_rirflow._fast.recording.residual import (
    distortion,
    disturbances,
    floor_gains,
)

_MAX_ROUNDS, _ROUND_ITERATIONS = 10, 12
_SETTLED = 0.3  # the fall of the log floor in a round, at which solving ends
_ROUNDING_NOISE = 1e-12  # of the peak power; no round gets under it


def solve_broadband(
    measurement: Measurement, recording: Array, is_usable: Array, repeats: bool
) -> tuple[Array, list[Finding], bool]:
    """Return the response in its noise, findings, and if the floor settled."""
    excitation, basis = measurement.excitation, measurement.basis
    n_samples, rate = basis.n_samples, basis.sampling_rate
    frames = Frames(recording.size, rate)

    def recorded(response: Array) -> Array:
        return excitation.convolve(response)[: recording.size]

    def divided(samples: Array) -> Array:
        return excitation.divide(is_usable * samples)[:n_samples]

    sounding = frames.power(excitation.samples[: recording.size]).sum(axis=0)

    def levelled(noise: Array) -> Array:
        gains = floor_gains(basis, frames, noise, sounding)
        return basis.synthesise(gains * basis.analyse(divided(noise)))

    noisy, mean = levelled(recording), np.zeros(n_samples)
    floor, unwanted = np.array(np.inf), np.zeros(recording.size)
    steady = np.zeros(recording.size)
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
            smooth(divided(recording - unwanted - steady)),
            mean,
            rtol=1e-9,
            restart=_ROUND_ITERATIONS,
            maxiter=1,
        )
        residual = is_usable * (recording - recorded(mean))
        # In the division, hum would waver with the lag.
        hum = find_hum(residual, slice(0, residual.size), is_usable, rate)
        if repeats:  # then so does the residual, which looks like tones
            hum = Hum(hum.offset)
        steady = hum.waveform(residual.size)
        residual -= is_usable * steady
        unwanted = disturbances(frames, residual, excitation.span)
        noisy = mean + levelled(residual - unwanted)
    has_settled |= np.median(channel.decay.noise) < _ROUNDING_NOISE
    found = loud_moments(unwanted, recording, rate)
    share_db = 10 * np.log10(hum.power / np.mean(recording**2) + 1e-30)
    found += hum.findings(rate, 1, is_negligible(share_db))
    if has_settled:
        found += distortion(recording - steady, residual, rate)
    # A quiet take only shows once the loud one is explained.
    rest = excitation.divide(residual)[: recording.size]
    if has_other_takes(rest, excitation, np.array([np.abs(mean).argmax()])):
        found.append(Finding("different takes"))
    return noisy, found, bool(has_settled)
