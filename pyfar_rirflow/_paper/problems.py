"""The five inverse problems: scale, choose the measurement, run the flow."""

from typing import NotRequired, TypedDict, Unpack

import numpy as np

from pyfar_rirflow._dsp.octaves import octave_bank
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message, warn
from pyfar_rirflow._paper import laplacian
from pyfar_rirflow._paper.denoiser import (
    WienerDenoiser,
    block_edges,
    reverberation_time_grid,
)
from pyfar_rirflow._paper.direct import MaskedResponse, NoisyResponse
from pyfar_rirflow._paper.fidelity import Clipped, Fidelity, Huber, Squared
from pyfar_rirflow._paper.likelihood import least_squares
from pyfar_rirflow._paper.misfit import warn_of_coverage, warn_of_misfit
from pyfar_rirflow._paper.operators import Mask
from pyfar_rirflow._paper.recorded import Recording
from pyfar_rirflow._paper.sampler import Callback, Measurement, sample
from pyfar_rirflow._paper.scaling import ScaledRecording, peak
from pyfar_rirflow._paper.settings import Paper

_LEAST_NOISE = 1e-100  # of the peak; its inverse square is still finite


class Options(TypedDict):
    """The keywords that all five problems take."""

    sampling_rate: float
    noise_rms: float
    noise_is_estimated: NotRequired[bool]  # then it holds all noise
    settings: Paper
    rng: np.random.Generator
    callback: NotRequired[Callback]


def denoise(y: Array, **options: Unpack[Options]) -> Array:
    """Draw x given y = x + n."""
    unit = peak(y)
    sigma = max(options["noise_rms"] / unit, _LEAST_NOISE)
    return unit * _flow(NoisyResponse(y / unit, sigma), y, options)


def inpaint(y: Array, observed: Array, **options: Unpack[Options]) -> Array:
    """Draw x given y = M x + n."""
    mask = Mask(observed)
    y = mask(y)
    unit = peak(y)
    sigma = max(options["noise_rms"] / unit, _LEAST_NOISE)
    return unit * _flow(MaskedResponse(y / unit, mask, sigma), y, options)


def deconvolve(
    y: Array, excitation: Array, n_samples: int, **options: Unpack[Options]
) -> Array:
    """Draw x given y = H x + n."""
    scaled = ScaledRecording.of(y, excitation, n_samples)
    fidelity = Squared(scaled.y, scaled.sigma(options["noise_rms"]))
    return _deconvolve(scaled, fidelity, scaled.division, options)


def deconvolve_robust(
    y: Array, excitation: Array, n_samples: int, **options: Unpack[Options]
) -> Array:
    """Draw x given y = H x + eta + n, with Laplacian eta."""
    scaled = ScaledRecording.of(y, excitation, n_samples)
    sigma = scaled.sigma(options["noise_rms"])
    start, _ = least_squares(scaled)
    noise = scaled.noise_in(start)
    given = options["settings"].laplace_scale
    b = given / scaled.recording_unit if given else None
    if options.get("noise_is_estimated"):
        sigma = laplacian.gaussian_part(scaled, noise, sigma, b)
    b = b or laplacian.scale(noise, sigma)
    fidelity = Huber(scaled.y, sigma, sigma**2 / b)
    return _deconvolve(scaled, fidelity, start, options)


def deconvolve_clipped(
    y: Array,
    excitation: Array,
    n_samples: int,
    limits: tuple[float, float],
    **options: Unpack[Options],
) -> Array:
    """Draw x given y = C(H x) + n, clipped at (negative, positive) limits."""
    scaled = ScaledRecording.of(y, excitation, n_samples)
    clip = scaled.clip(limits, options["settings"].zeta)
    # The rounded corners misfit a hard clip, even in a noise-free recording.
    sigma = max(scaled.sigma(options["noise_rms"]), 0.3 / clip.zeta)
    fidelity = Clipped(scaled.y, sigma, clip)
    return _deconvolve(scaled, fidelity, scaled.division, options)


def _deconvolve(
    scaled: ScaledRecording, fidelity: Fidelity, start: Array, options: Options
) -> Array:
    recording = Recording(scaled.solver, fidelity, start)
    response = _flow(recording, scaled.y, options)
    settings = options["settings"]
    if response.any():
        bank = octave_bank(options["sampling_rate"], settings.frequency_range)
        warn_of_coverage(response, scaled.solver.convolution, bank)
    steps = settings.steps
    # A few steps that do not converge do no harm, since later steps correct
    # them.
    if recording.n_unconverged > max(1, steps // 100):
        warn(
            Message(
                "The solver did not converge in {count} of {steps} flow "
                "steps, so the response may be inaccurate. Check the "
                "excitation and the noise level, or use {fast_method}.",
                count=recording.n_unconverged,
                steps=steps,
            )
        )
    return scaled.response_unit * response


def _flow(measurement: Measurement, y: Array, options: Options) -> Array:
    """Run Algorithm 1 with the analytic denoiser."""
    settings, rate = options["settings"], options["sampling_rate"]
    if not y.any():  # a dead channel has no scale, and stays dead
        return np.zeros(measurement.n_samples)
    shortest, longest = settings.reverberation_time_range
    denoiser = WienerDenoiser(
        octave_bank(rate, settings.frequency_range),
        reverberation_time_grid(shortest, longest),
        rate,
        block_edges(measurement.n_samples, rate, shortest),
    )
    response = sample(
        denoiser,
        measurement,
        settings.steps,
        settings.gamma,
        options["rng"],
        options.get("callback"),
    )
    warn_of_misfit(response, rate, denoiser.weights, settings)
    return response
