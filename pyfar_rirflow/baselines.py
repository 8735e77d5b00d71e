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
from pyfar_rirflow._checks import positive_number
from pyfar_rirflow._dsp.lundeby import replace_tail
from pyfar_rirflow._dsp.octaves import octave_bank
from pyfar_rirflow._dsp.types import Array, Seed
from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._paper import Paper, likelihood
from pyfar_rirflow._paper.scaling import ScaledRecording, peak

__all__ = ["huber", "l2", "l2_declip", "truncshape"]

_Fit: TypeAlias = Callable[[ScaledRecording], tuple[Array, bool]]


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
    samples, rate = _checks.time_data(signal), signal.sampling_rate
    if not isinstance(bands, bool | np.bool_):
        raise TypeError(f"bands must be True or False, not {bands!r}.")
    rng = np.random.default_rng(seed)
    restored, failures = np.zeros_like(samples), []
    for channel in np.ndindex(signal.cshape):
        if not samples[channel].any():
            continue
        unit = peak(samples[channel])
        pair = np.array(
            [samples[channel] / unit, rng.standard_normal(signal.n_samples)]
        )
        if bands:
            bank = octave_bank(rate)
            parts = list(zip(bank.centres, bank.split(pair), strict=True))
        else:
            parts = [("broadband", pair)]
        for smoothing, (band, carrier) in parts:
            continued = replace_tail(band, carrier, rate, smoothing)
            if continued is None:
                where = f" at {smoothing:.0f} Hz" if bands else ""
                failures.append(f"channel {list(channel)}{where}")
            restored[channel] += unit * (
                band if continued is None else continued
            )
    if failures:
        more = f" and {len(failures) - 8} more" if len(failures) > 8 else ""
        warn(
            f"Lundeby's method failed for {', '.join(failures[:8])}{more}. "
            "These stay as measured; denoise does not need Lundeby's method."
        )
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
    return _fit(
        likelihood.least_squares, system_output, system_input, n_samples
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
        delta = positive_number(delta, "delta")
    return _fit(
        lambda scaled: likelihood.least_huber(scaled, delta),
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
        threshold = positive_number(threshold, "threshold")

    def fit(scaled: ScaledRecording) -> tuple[Array, bool]:
        level = threshold or scaled.recording_unit
        clip = scaled.clip((-level, level), Paper().zeta)
        return likelihood.least_clipped_squares(scaled, clip)

    return _fit(fit, system_output, system_input, n_samples)


def _fit(
    fit: _Fit,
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
    responses, n_unconverged = np.zeros((*cshape, n_samples)), 0
    for channel in np.ndindex(cshape):
        scaled = ScaledRecording.of(
            recordings[channel], excitations[channel], n_samples
        )
        response, converged = fit(scaled)
        responses[channel] = scaled.response_unit * response
        n_unconverged += not converged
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
