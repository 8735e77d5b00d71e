"""Established methods, to compare the restorations with.

They are the baselines of the paper that this package builds on: K. Y. Lee,
N. Meyer-Kahlen, S. J. Schlecht and V. Välimäki, "Solving Room Impulse Response
Inverse Problems Using Flow Matching with Analytic Wiener Denoiser,"
arXiv:2602.00652, 2026.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pyfar as pf

from pyfar_rirflow import _checks
from pyfar_rirflow._dsp.lundeby import lundeby_intersection
from pyfar_rirflow._dsp.octaves import octave_bank
from pyfar_rirflow._dsp.types import Array, Seed
from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._paper import Paper
from pyfar_rirflow._paper.likelihood import (
    ScaledRecording,
    least_clipped_squares,
    least_huber,
    least_squares,
    peak,
)

__all__ = ["huber", "l2", "l2_declip", "truncshape"]

# A warning names at most this many failed bands. It is chosen by hand.
_MOST_LISTED_FAILURES = 8

# A fit returns the scaled response, and whether its solver converged.
_ChannelFit: TypeAlias = Callable[[ScaledRecording], tuple[Array, bool]]


def truncshape(
    signal: pf.Signal, *, bands: bool = False, seed: Seed = None
) -> pf.Signal:
    """Cut a response where it meets the noise, and append decaying noise.

    :py:func:`pyrato.edc.intersection_time_lundeby` finds that point, the
    level there and the reverberation time [#]_.

    Parameters
    ----------
    signal : pyfar.Signal
        The noisy response, of any ``cshape``. Channels are independent.
    bands : bool, optional
        ``True`` treats each octave from 125 Hz to 16 kHz on its own. The
        default ``False`` appends white noise with one decay, as in the paper.
    seed : optional
        Whatever :py:func:`numpy.random.default_rng` takes.

    Returns
    -------
    restored : pyfar.Signal
        A new signal of the same shape.

    Warns
    -----
    RestorationWarning
        Where Lundeby's method fails, as it does at a low SNR. That band or
        channel stays as measured.

    References
    ----------
    .. [#] A. Lundeby, T. E. Vigran, H. Bietz and M. Vorländer, "Uncertainties
           of measurements in room acoustics," Acustica 81(4), 344-355, 1995.

    Examples
    --------
    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> clean = rf.synthetic.room(seed=1)
        >>> noisy = rf.synthetic.add_noise(clean, 40, seed=1)
        >>> restored = rf.baselines.truncshape(noisy, bands=True, seed=1)
        >>> ax = pf.plot.time(noisy, dB=True, label="noisy")
        >>> ax = pf.plot.time(restored, dB=True, label="TruncShape")
        >>> legend = ax.legend()
    """
    samples = _checks.time_data(signal)
    rate = signal.sampling_rate
    if not isinstance(bands, bool | np.bool_):
        raise TypeError(f"bands must be True or False, not {bands!r}.")
    rng = np.random.default_rng(seed)
    restored = np.zeros_like(samples)
    failures = []
    for channel in np.ndindex(signal.cshape):
        if not samples[channel].any():
            continue
        unit = peak(samples[channel])
        white_noise = rng.standard_normal(signal.n_samples)
        # The response and the noise for its tail pass the same filters.
        pair = np.array([samples[channel] / unit, white_noise])
        if bands:
            bank = octave_bank(rate)
            parts = list(zip(bank.centres, bank.split(pair), strict=True))
        else:
            parts = [("broadband", pair)]
        for centre, (band, noise) in parts:
            continued = _with_new_tail(band, noise, rate, centre)
            if continued is None:
                where = f" at {centre:.0f} Hz" if bands else ""
                failures.append(f"channel {list(channel)}{where}")
                continued = band
            restored[channel] += unit * continued
    if failures:
        _warn_of_failures(failures)
    return pf.Signal(
        restored, rate, fft_norm=signal.fft_norm, comment=signal.comment
    )


def l2(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
) -> pf.Signal:
    """Deconvolve by least squares, the best fit under Gaussian noise.

    This is the paper's baseline L2. It has no model of the decay, so the
    result has a noise floor. Noise is amplified where the excitation is weak,
    down to 80 dB under its strongest frequency.

    Parameters
    ----------
    system_output : pyfar.Signal
        The recording, of any ``cshape``.
    system_input : pyfar.Signal
        The excitation. Its ``cshape`` must broadcast to the recording's.
    n_samples : int, optional
        The length of the response. The default is the length that makes the
        recording a full convolution.

    Returns
    -------
    response : pyfar.Signal
        With the recording's ``cshape``.

    Examples
    --------
    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(0.3, sampling_rate=8000, seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     8000, (20, 4000), sampling_rate=8000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> recording = rf.synthetic.add_noise(recording, 30, seed=1)
        >>> ax = pf.plot.time(rf.baselines.l2(recording, sweep), dB=True)
    """
    return _deconvolve_channels(
        least_squares, system_output, system_input, n_samples
    )


def huber(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    delta: float | None = None,
) -> pf.Signal:
    """Deconvolve under the Huber loss, which gives outliers less weight.

    This is the paper's baseline Huber, solved by iteratively reweighted least
    squares. Like :py:func:`l2`, it has no model of the decay.

    Parameters
    ----------
    system_output, system_input, n_samples
        As for :py:func:`l2`.
    delta : float, optional
        The residual, in the recording's units, at which the loss turns from
        quadratic to linear. The default is 1.345 robust standard deviations
        of the residual of :py:func:`l2`, which needs no noise levels. The
        paper has ``sigma**2 / b``, for Gaussian noise of RMS ``sigma`` and
        Laplacian noise of scale ``b``.

    Returns
    -------
    response : pyfar.Signal
        With the recording's ``cshape``.

    Examples
    --------
    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(0.3, sampling_rate=8000, seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     8000, (20, 4000), sampling_rate=8000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> recording = rf.synthetic.add_noise(recording, 40, seed=1)
        >>> recording.time[0, 500::700] += 5  # clicks
        >>> for fit in (rf.baselines.l2, rf.baselines.huber):
        ...     response = fit(recording, sweep)
        ...     ax = pf.plot.time(response, dB=True, label=fit.__name__)
        >>> legend = ax.legend()
    """
    if delta is not None:
        delta = _checks.positive_number(delta, "delta")
    return _deconvolve_channels(
        lambda scaled: least_huber(scaled, delta),
        system_output,
        system_input,
        n_samples,
    )


def l2_declip(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    threshold: float | None = None,
) -> pf.Signal:
    """Deconvolve by least squares through a model of symmetric clipping.

    This is the paper's baseline L2Declip, solved by the Gauss-Newton method on
    a smooth clip. Like :py:func:`l2`, it has no model of the decay.

    Parameters
    ----------
    system_output, system_input, n_samples
        As for :py:func:`l2`.
    threshold : float, optional
        The clipping level in the recording's units. The default is each
        channel's peak, which is right only if no noise followed the clipping.

    Returns
    -------
    response : pyfar.Signal
        With the recording's ``cshape``.

    Examples
    --------
    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(0.3, sampling_rate=8000, seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     8000, (20, 4000), sampling_rate=8000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> recording = rf.synthetic.add_noise(recording, 40, seed=1)
        >>> recording.time = recording.time.clip(-2, 2)
        >>> for fit in (rf.baselines.l2, rf.baselines.l2_declip):
        ...     response = fit(recording, sweep)
        ...     ax = pf.plot.time(response, dB=True, label=fit.__name__)
        >>> legend = ax.legend()
    """
    if threshold is not None:
        threshold = _checks.positive_number(threshold, "threshold")

    def fit(scaled: ScaledRecording) -> tuple[Array, bool]:
        level = threshold or scaled.recording_unit
        clip = scaled.clip((-level, level), Paper().zeta)
        return least_clipped_squares(scaled, clip)

    return _deconvolve_channels(fit, system_output, system_input, n_samples)


def _with_new_tail(
    band: Array, noise: Array, sampling_rate: float, centre: float | str
) -> Array | None:
    """Replace the noise floor of a band with decaying ``noise``.

    Both arrays have the shape (sample,), and ``centre`` is in Hz or
    ``"broadband"``. The result is ``None`` if Lundeby's method fails.
    """
    estimate = lundeby_intersection(band, sampling_rate, centre)
    if estimate is None:
        return None
    intersection, reverberation_time, floor_power = estimate
    seconds_after = np.arange(band.size) / sampling_rate - intersection
    decay = 10 ** (-3 * np.maximum(seconds_after, 0) / reverberation_time)
    tail = noise * decay * np.sqrt(floor_power / np.mean(noise**2))
    return np.where(seconds_after < 0, band, tail)


def _warn_of_failures(failures: list[str]) -> None:
    named = ", ".join(failures[:_MOST_LISTED_FAILURES])
    n_more = len(failures) - _MOST_LISTED_FAILURES
    more = f" and {n_more} more" if n_more > 0 else ""
    warn(
        f"Lundeby's method failed for {named}{more}. "
        "These stay as measured; denoise does not need Lundeby's method."
    )


def _deconvolve_channels(
    fit: _ChannelFit,
    system_output: pf.Signal,
    system_input: pf.Signal,
    n_samples: int | None,
) -> pf.Signal:
    """Check a recording and its excitation, and fit each channel."""
    recordings = _checks.time_data(system_output, "system_output")
    excitations = _checks.time_data(
        system_input, "system_input", min_seconds=0
    )
    _checks.check_same_rate(
        system_output, system_input, "system_output", "system_input"
    )
    cshape = system_output.cshape
    try:
        excitations = np.broadcast_to(
            excitations, (*cshape, system_input.n_samples)
        )
    except ValueError:
        raise ValueError(
            f"system_input has the cshape {system_input.cshape}, which does "
            f"not broadcast to system_output's {cshape}. Pass one excitation, "
            "or one per channel."
        ) from None
    n_samples = _response_length(system_output, system_input, n_samples)
    responses = np.zeros((*cshape, n_samples))
    n_unconverged = 0
    for channel in np.ndindex(cshape):
        scaled = ScaledRecording.of(
            recordings[channel], excitations[channel], n_samples
        )
        response, converged = fit(scaled)
        responses[channel] = scaled.response_unit * response
        if not converged:
            n_unconverged += 1
    if n_unconverged:
        warn(
            f"The solver did not converge in {n_unconverged} channel(s): the "
            "recording hardly determines the response. Lower n_samples, or "
            "use deconvolve, which has a model of the decay."
        )
    return pf.Signal(responses, system_output.sampling_rate)


def _response_length(
    system_output: pf.Signal, system_input: pf.Signal, n_samples: int | None
) -> int:
    """Check ``n_samples``, or find it for a full convolution."""
    if n_samples is None:
        n_samples = system_output.n_samples - system_input.n_samples + 1
        if n_samples < _checks.MIN_SECONDS * system_output.sampling_rate:
            raise ValueError(
                "system_output is too short to hold a decay after the end of "
                "system_input, so the length of the response is unknown. Pass "
                "n_samples, and check that the recording is the first "
                "argument."
            )
    n_samples = _checks.positive_integer(n_samples, "n_samples")
    if n_samples > system_output.n_samples:
        raise ValueError(
            f"n_samples is {n_samples}, but system_output has only "
            f"{system_output.n_samples} samples. Ask for at most that many."
        )
    return n_samples
