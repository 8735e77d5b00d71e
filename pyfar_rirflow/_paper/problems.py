"""The paper's five inverse problems, with their settings and their warnings.

Each function scales its measurement y to a peak of 1, chooses the model of
that measurement, and runs the sampler. Its arrays have the shape (sample,)
and any unit, and it returns one draw of the response x.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import NotRequired, TypedDict, Unpack

import numpy as np

from pyfar_rirflow._checks import number_in, positive_number, rising_pair
from pyfar_rirflow._dsp.octaves import FilterBank, octave_bank
from pyfar_rirflow._dsp.onset import find_onset
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message, warn
from pyfar_rirflow._paper.likelihood import (
    ScaledRecording,
    gaussian_sigma,
    laplacian_scale,
    least_squares,
    peak,
)
from pyfar_rirflow._paper.operators import Convolution, Mask
from pyfar_rirflow._paper.refinement import (
    Clipped,
    ConvolvedResponse,
    Fidelity,
    Huber,
    MaskedResponse,
    NoisyResponse,
    Squared,
)
from pyfar_rirflow._paper.sampler import (
    Callback,
    MeasurementModel,
    WienerDenoiser,
    block_edges,
    reverberation_time_grid,
    sample,
)

# These constants are not in the paper. They are chosen by hand.
# The least sigma, relative to the peak. Its inverse square is still finite.
_LEAST_RESPONSE_SIGMA = 1e-100
# The rounded corners of the smooth clip misfit a hard clip, even without
# noise. That misfit counts as noise with this share of their width 1 / zeta.
_CORNER_MISFIT_SHARE = 0.3
# The prior decays from the first sample, so it misfits a later onset.
_LATEST_PAPER_ONSET_SECONDS = 0.05
# A frequency is not excited under this share of the largest power (-50 dB).
_UNEXCITED_POWER_SHARE = 1e-5
# A decay is cut off if this share of its energy (-30 dB) was not recorded.
_UNRECORDED_ENERGY_SHARE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Paper:
    """Settings of the published algorithm [#]_, to pass as ``method``.

    ``method="paper"`` stands for ``method=Paper()``.

    Parameters
    ----------
    steps : int, optional
        The number of flow steps, at least 2. The result keeps a floor of
        about ``(pi / steps)**2 / 4`` of its peak: -112 dB at the default of
        1000, but -72 dB at 100, which is too high for T30.
    gamma : float, optional
        The weight of the random part of each refinement, from 0 (none) to 1
        (posterior sampling). The default is 0.9.
    frequency_range : tuple of float, optional
        The lowest and the highest octave band of the prior, in Hz. These two
        extend to 0 Hz and to half the sampling rate, and bands that do not
        fit are left out. The default is ``(125, 16000)``, which at 8 kHz
        gives the paper's five bands.
    reverberation_time_range : tuple of float, optional
        The shortest and longest reverberation time that the prior admits, in
        seconds. The default is ``(0.1, 3.0)``.
    zeta : float, optional
        The sharpness of the smooth clip in ``deconvolve_clipped``: its
        corners are ``1 / zeta`` of the recording's peak wide. The default is
        1000.
    laplace_scale : float, optional
        The scale *b* of the Laplacian noise in ``deconvolve_robust``, in the
        units of the recording. By default it is estimated.

    References
    ----------
    .. [#] K. Y. Lee, N. Meyer-Kahlen, S. J. Schlecht and V. Välimäki,
           "Solving Room Impulse Response Inverse Problems Using Flow Matching
           with Analytic Wiener Denoiser," arXiv:2602.00652, 2026.

    Examples
    --------
    Admit the long decay of a church.

    >>> import pyfar_rirflow as rf
    >>> method = rf.Paper(reverberation_time_range=(0.5, 10))
    >>> method.steps
    1000
    """

    steps: int = 1000
    gamma: float = 0.9
    frequency_range: tuple[float, float] = (125.0, 16000.0)
    reverberation_time_range: tuple[float, float] = (0.1, 3.0)
    zeta: float = 1000.0
    laplace_scale: float | None = None

    def __post_init__(self) -> None:
        """Check the values, and store them as plain, hashable numbers."""
        steps: object = self.steps
        if not isinstance(steps, Integral):
            raise TypeError(f"steps must be an integer, not {steps!r}.")
        checked = {
            "steps": int(number_in(steps, "steps", 2, 1e6)),
            "gamma": number_in(self.gamma, "gamma", 0, 1),
            "frequency_range": rising_pair(
                self.frequency_range, "frequency_range", 10, 1e6
            ),
            "reverberation_time_range": rising_pair(
                self.reverberation_time_range,
                "reverberation_time_range",
                0.01,
                100,
            ),
            "zeta": number_in(self.zeta, "zeta", 1, 1e9),
        }
        if self.laplace_scale is not None:
            checked["laplace_scale"] = positive_number(
                self.laplace_scale, "laplace_scale"
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class FlowOptions(TypedDict):
    """The keywords that all five problems take."""

    sampling_rate: float  # in Hz
    noise_rms: float  # in the unit of y
    # An estimated level holds the Laplacian noise as well as the Gaussian.
    noise_is_estimated: NotRequired[bool]
    settings: Paper
    rng: np.random.Generator
    callback: NotRequired[Callback]  # called after each step of the flow


def denoise(y: Array, **options: Unpack[FlowOptions]) -> Array:
    """Draw x given y = x + n."""
    unit = peak(y)
    sigma = max(options["noise_rms"] / unit, _LEAST_RESPONSE_SIGMA)
    return unit * _flow(NoisyResponse(y / unit, sigma), y, options)


def inpaint(
    y: Array, observed: Array, **options: Unpack[FlowOptions]
) -> Array:
    """Draw x given y = M x + n, where M keeps the ``observed`` samples."""
    mask = Mask(observed)
    y = mask(y)
    unit = peak(y)
    sigma = max(options["noise_rms"] / unit, _LEAST_RESPONSE_SIGMA)
    return unit * _flow(MaskedResponse(y / unit, mask, sigma), y, options)


def deconvolve(
    y: Array, excitation: Array, n_samples: int, **options: Unpack[FlowOptions]
) -> Array:
    """Draw x given y = H x + n."""
    scaled = ScaledRecording.of(y, excitation, n_samples)
    fidelity = Squared(scaled.y, scaled.sigma(options["noise_rms"]))
    return _deconvolve(scaled, fidelity, scaled.first_guess, options)


def deconvolve_robust(
    y: Array, excitation: Array, n_samples: int, **options: Unpack[FlowOptions]
) -> Array:
    """Draw x given y = H x + eta + n, with Laplacian eta of the scale b."""
    scaled = ScaledRecording.of(y, excitation, n_samples)
    sigma = scaled.sigma(options["noise_rms"])
    start, _ = least_squares(scaled)
    noise = scaled.noise_in(start)
    given_b = options["settings"].laplace_scale
    b = given_b / scaled.recording_unit if given_b else None
    if options.get("noise_is_estimated"):
        sigma = gaussian_sigma(scaled, noise, sigma, b)
    b = b or laplacian_scale(noise, sigma)
    fidelity = Huber(scaled.y, sigma, delta=sigma**2 / b)
    return _deconvolve(scaled, fidelity, start, options)


def deconvolve_clipped(
    y: Array,
    excitation: Array,
    n_samples: int,
    limits: tuple[float, float],
    **options: Unpack[FlowOptions],
) -> Array:
    """Draw x given y = C(H x) + n, clipped at (negative, positive) limits."""
    scaled = ScaledRecording.of(y, excitation, n_samples)
    clip = scaled.clip(limits, options["settings"].zeta)
    sigma = scaled.sigma(options["noise_rms"])
    sigma = max(sigma, _CORNER_MISFIT_SHARE / clip.zeta)
    fidelity = Clipped(scaled.y, sigma, clip)
    return _deconvolve(scaled, fidelity, scaled.first_guess, options)


def _deconvolve(
    scaled: ScaledRecording,
    fidelity: Fidelity,
    start: Array,
    options: FlowOptions,
) -> Array:
    """Draw x under a fidelity; the solver begins at the scaled x ``start``."""
    settings = options["settings"]
    measurement = ConvolvedResponse(scaled.solver, fidelity, start)
    x = _flow(measurement, scaled.y, options)
    if x.any():
        bank = octave_bank(options["sampling_rate"], settings.frequency_range)
        _warn_of_unmeasured_bands(x, scaled.solver.convolution, bank)
    # A few steps that do not converge do no harm, since later steps correct
    # them.
    if measurement.n_unconverged > max(1, settings.steps // 100):
        warn(
            Message(
                "The solver did not converge in {count} of {steps} flow "
                "steps, so the response may be inaccurate. Check the "
                "excitation and the noise level, or use {fast_method}.",
                count=measurement.n_unconverged,
                steps=settings.steps,
            )
        )
    return scaled.response_unit * x


def _flow(
    measurement: MeasurementModel, y: Array, options: FlowOptions
) -> Array:
    """Run Algorithm 1 with the Wiener denoiser, and return the scaled x."""
    if not y.any():
        # A silent channel has no scale, and stays silent.
        return np.zeros(measurement.n_samples)
    settings = options["settings"]
    rate = options["sampling_rate"]
    shortest, longest = settings.reverberation_time_range
    denoiser = WienerDenoiser(
        octave_bank(rate, settings.frequency_range),
        reverberation_time_grid(shortest, longest),
        rate,
        block_edges(measurement.n_samples, rate, shortest),
    )
    x = sample(
        denoiser,
        measurement,
        settings.steps,
        settings.gamma,
        options["rng"],
        options.get("callback"),
    )
    _warn_of_misfit(x, rate, denoiser.weights, settings)
    return x


def _warn_of_misfit(
    x: Array, sampling_rate: float, omega: Array, settings: Paper
) -> None:
    """Warn of a late onset, or of decay rates beyond the prior's grid.

    ``omega`` is the final posterior over the grid, (band, decay rate).
    """
    _, onset = find_onset(x, sampling_rate)
    onset_seconds = onset / sampling_rate
    shortest, longest = settings.reverberation_time_range
    at_ends = omega[:, [0, -1]].mean(axis=0)
    if onset_seconds > _LATEST_PAPER_ONSET_SECONDS:
        warn(
            Message(
                "The response starts after {delay:.0f} ms, but the paper's "
                "prior decays from the first sample, so the restored decay "
                "may be too slow. Remove the delay, or use {fast_method}.",
                delay=1e3 * onset_seconds,
            )
        )
    elif shortest < longest and at_ends.max() > 0.5:
        warn(
            Message(
                "In most bands the decay is as {speed} as the prior admits "
                "({shortest:g} to {longest:g} s), so the restored decay may "
                "be wrong. Check that this is a room response and that the "
                "noise level is right, then {widen_paper}.",
                speed="fast" if at_ends[0] > at_ends[1] else "slow",
                shortest=shortest,
                longest=longest,
            )
        )


def _warn_of_unmeasured_bands(
    x: Array, h: Convolution, bank: FilterBank
) -> None:
    """Warn of the bands of the response x that the prior had to make up."""
    is_unexcited = _unexcited_bands(h, bank)
    is_cut_off = _cut_off_bands(x, h, bank) & ~is_unexcited
    for bands, cause in (
        (is_unexcited, "The excitation hardly reaches"),
        (is_cut_off, "The recording stops before the decay ends in"),
    ):
        if bands.any():
            centres = ", ".join(f"{f:.0f}" for f in bank.centres[bands])
            warn(
                Message(
                    "{cause} the octaves at {centres} Hz. The paper's method "
                    "makes up what is missing, often far too loud. Use "
                    "{fast_method}.",
                    cause=cause,
                    centres=centres,
                )
            )


def _unexcited_bands(h: Convolution, bank: FilterBank) -> Array:
    """Mark the bands, (band,), of which over half is not excited."""
    power = np.abs(h.spectrum) ** 2
    gains = bank.responses(bank.fft_length(0))
    bins = np.linspace(0, power.size - 1, gains.shape[1]).astype(int)
    is_weak = power[bins] < _UNEXCITED_POWER_SHARE * power.max()
    return gains @ is_weak > gains.sum(axis=1) / 2


def _cut_off_bands(x: Array, h: Convolution, bank: FilterBank) -> Array:
    """Mark the bands, (band,), in which x outlasts the recording."""
    # A band's decay starts when half of the band's energy has been played.
    played = np.cumsum(bank.split(h.excitation) ** 2, axis=1)
    starts = np.argmax(played >= played[:, -1:] / 2, axis=1)
    n_recorded = h.n_output - starts
    energy = bank.split(x) ** 2
    is_late = np.arange(x.size) >= n_recorded[:, None]
    unrecorded = np.sum(energy, axis=1, where=is_late)
    return unrecorded > _UNRECORDED_ENERGY_SHARE * energy.sum(axis=1)
