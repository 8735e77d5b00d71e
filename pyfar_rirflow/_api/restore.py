"""The five restorations."""

from typing import Literal

import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow._api.arguments import Method, Noise
from pyfar_rirflow._api.problem import (
    deconvolution,
    denoising,
    inpainting,
)
from pyfar_rirflow._api.steps import restore
from pyfar_rirflow._dsp.types import Seed
from pyfar_rirflow._result.axes import JointAxis


def denoise(
    signal: pf.Signal,
    *,
    noise: Noise = None,
    onset: ArrayLike | None = None,
    method: Method = "fast",
    seed: Seed = None,
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> pf.Signal:
    """Remove the noise floor from room impulse responses.

    The part above the noise stays as measured, to within the noise. The part
    under the noise is replaced by a *draw*: a random signal that continues
    the measured decay. Noise before the direct sound, a DC offset, hum, and
    clicks in the tail are removed as well.

    Parameters
    ----------
    signal : pyfar.Signal
        The measured responses, of any ``cshape``. They are left as they are.
    noise : float, array_like or pyfar.Signal, optional
        The noise as an RMS amplitude (one, or one per channel; its colour is
        still estimated), or a recording of the noise alone. By default it is
        estimated.
    onset : float or array_like, optional
        The time of the direct sound in seconds: one, or one per channel. All
        that comes over 2 ms before it is silenced. By default it is found,
        with a warning if a lone click leaves it open.
    method : "fast", "paper", Fast or Paper, optional
        The default, ``"fast"``, replaces what is buried by random noise
        that follows a fitted decay.
        ``"paper"`` is the published flow-matching sampler [#]_.
    seed : optional
        Whatever :py:func:`numpy.random.default_rng` takes. The same seed
        gives the same result.
    joint_axis : int, tuple of int or None, optional
        The axis of the ``cshape`` along which the channels may be one
        measurement, the last by default. Those found to be related share
        their evidence and keep their coherence. Several axes make a *set*,
        such as ``(0, 1)`` for head orientations by ears. ``None`` treats each
        channel on its own, as ``method="paper"`` always does.

        A set has at most 1024 channels and, if it holds several measurements,
        2**26 samples in all. Past that there is a warning, and only the last
        of the axes is joint, or none if that alone has too many channels.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    pyfar.Signal
        The restored responses, with the input's ``cshape``, length, scale
        and timing.

    Warns
    -----
    RestorationWarning
        If a channel holds no decay, or the result is doubtful otherwise.

    See Also
    --------
    posterior : Many draws, the fitted decay, and parameters with intervals.

    References
    ----------
    .. [#] K. Y. Lee, N. Meyer-Kahlen, S. J. Schlecht and V. Välimäki,
           "Solving Room Impulse Response Inverse Problems Using Flow Matching
           with Analytic Wiener Denoiser," arXiv:2602.00652, 2026.

    Examples
    --------
    Restore a synthetic room.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> noisy = rf.synthetic.add_noise(room, 30, seed=2)
        >>> restored = rf.denoise(noisy, seed=0)
        >>> ax = pf.plot.time(noisy, dB=True, label="measured")
        >>> ax = pf.plot.time(restored, dB=True, label="restored")
        >>> legend = ax.legend()
    """
    problem = denoising(signal, noise, joint_axis, onset=onset)
    restored, _ = restore(problem, method, seed, progress)
    return restored


def inpaint(
    signal: pf.Signal,
    gaps: ArrayLike,
    *,
    unit: Literal["samples", "s"] = "samples",
    noise: Noise = None,
    method: Method = "fast",
    seed: Seed = None,
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> pf.Signal:
    """Fill gaps in room impulse responses.

    With the default method, all other samples stay bit for bit. The fill
    joins them smoothly, follows the level on both sides, and has the same
    noise floor, so :py:func:`denoise` can follow.

    Parameters
    ----------
    signal : pyfar.Signal
        The responses. What they hold within the gaps is ignored.
    gaps : array_like
        ``(start, stop)`` without the stop, or a sequence of such pairs in any
        order; or a boolean array that is true where samples are missing, for
        all channels or for each.
    unit : "samples" or "s", optional
        The unit of the limits.
    noise, method, seed, joint_axis, progress : optional
        As in :py:func:`denoise`.

    Returns
    -------
    pyfar.Signal
        The responses with the gaps filled.

    Warns
    -----
    RestorationWarning
        If a gap hides the direct sound, or a channel holds no decay.

    Examples
    --------
    Fill 200 ms.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> cut = rf.synthetic.room(seed=1)
        >>> cut.time[:, 9600:19200] = 0
        >>> filled = rf.inpaint(cut, (0.2, 0.4), unit="s", seed=0)
        >>> ax = pf.plot.time(filled, dB=True, label="filled")
        >>> ax = pf.plot.time(cut, dB=True, label="measured")
        >>> legend = ax.legend()
    """
    problem = inpainting(signal, gaps, unit, noise, joint_axis)
    restored, _ = restore(problem, method, seed, progress)
    return restored


def deconvolve(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    frequency_range: ArrayLike | None = None,
    noise: Noise = None,
    method: Method = "fast",
    seed: Seed = None,
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> pf.Signal:
    """Find noise-free room impulse responses from a known excitation.

    The excitation may be a sweep, noise, an MLS, music or a loopback channel.
    The recording may be late, hold several repetitions, or stop before the
    decay has ended. The default method finds and mends disturbances and the
    faults of recorders, such as clicks, clipping, saturation, lost samples and
    a changing gain. It averages repeated playbacks, and warns of what it
    cannot explain. The ``comment`` says what was done.

    Parameters
    ----------
    system_output : pyfar.Signal
        The recording.
    system_input : pyfar.Signal
        The excitation. Its ``cshape`` must broadcast with the recording's.
    n_samples : int, optional
        The length of the result, latency included. By default it is found
        from the recording, and holds the decay down to the noise.
    frequency_range : tuple of float, optional
        The frequencies to keep, in Hz; the result fades out over a third of
        an octave beyond them. It never has more than the excited band, which
        is the default. Not for ``method="paper"``.
    noise : float, array_like or pyfar.Signal, optional
        The stationary noise of the recording, as in :py:func:`denoise`.
    method, seed, joint_axis, progress : optional
        As in :py:func:`denoise`.

    Returns
    -------
    pyfar.Signal
        The responses, with the recording's delay. Convolved with the
        excitation, they give the recording without its noise.

    Warns
    -----
    RestorationWarning
        If the recording has a fault that cannot be mended, or does not belong
        to the excitation. The :ref:`manual <findings>` lists the causes.

    Examples
    --------
    Measure a synthetic room with a sweep.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     48000, (20, 24000), sampling_rate=48000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> hiss = pf.signals.noise(
        ...     recording.n_samples, rms=0.02, sampling_rate=48000, seed=2)
        >>> recording.time += hiss.time
        >>> response = rf.deconvolve(recording, sweep, seed=0)
        >>> ax = pf.plot.time(response, dB=True)
    """
    problem = deconvolution(
        system_output,
        system_input,
        n_samples,
        frequency_range,
        noise,
        joint_axis,
    )
    restored, _ = restore(problem, method, seed, progress)
    return restored


def deconvolve_robust(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    frequency_range: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    noise: Noise = None,
    method: Method = "fast",
    seed: Seed = None,
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> pf.Signal:
    """Deconvolve a recording with disturbances, such as a door slam.

    Parts of the recording that are louder than the room can explain, in time
    and in frequency, are cut out. :py:func:`deconvolve` does the same if
    a quick test finds a disturbance. This function always does the full
    search.

    Parameters
    ----------
    system_output, system_input : pyfar.Signal
        The recording and the excitation.
    threshold : float or tuple of float, optional
        For a recording that is clipped as well, as in
        :py:func:`deconvolve_clipped`. Not for ``method="paper"``.
    n_samples, frequency_range, noise, method, seed, joint_axis, progress
        As in :py:func:`deconvolve`.

    Returns
    -------
    pyfar.Signal
        The responses.

    Examples
    --------
    A burst of noise falls on the sweep.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     48000, (20, 24000), sampling_rate=48000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> hiss = pf.signals.noise(
        ...     recording.n_samples, rms=0.02, sampling_rate=48000, seed=2)
        >>> recording.time += hiss.time
        >>> recording.time[:, 43000:48000] += 200 * hiss.time[:, :5000]
        >>> plain = rf.baselines.l2(recording, sweep, n_samples=room.n_samples)
        >>> robust = rf.deconvolve_robust(recording, sweep, seed=0)
        >>> ax = pf.plot.time(plain, dB=True, label="least squares")
        >>> ax = pf.plot.time(robust, dB=True, label="deconvolve_robust")
        >>> legend = ax.legend()
    """
    problem = deconvolution(
        system_output,
        system_input,
        n_samples,
        frequency_range,
        noise,
        joint_axis,
        threshold,
        robust=True,
    )
    restored, _ = restore(problem, method, seed, progress)
    return restored


def deconvolve_clipped(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    frequency_range: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    noise: Noise = None,
    method: Method = "fast",
    seed: Seed = None,
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> pf.Signal:
    """Deconvolve a recording that was clipped.

    A clipped sample only shows that the sound was at least as loud as the
    threshold. Noise may have been added before or after the clipping.
    :py:func:`deconvolve` does the same; here you can give the threshold.

    Parameters
    ----------
    system_output, system_input : pyfar.Signal
        The recording and the excitation.
    threshold : float or tuple of float, optional
        The clipping level in the signal's unit, or the ``(negative,
        positive)`` levels. By default both are found for each channel.
    n_samples, frequency_range, noise, method, seed, joint_axis, progress
        As in :py:func:`deconvolve`.

    Returns
    -------
    pyfar.Signal
        The responses.

    Examples
    --------
    The recording is clipped at a quarter of its peak.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     48000, (20, 24000), sampling_rate=48000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> hiss = pf.signals.noise(
        ...     recording.n_samples, rms=0.02, sampling_rate=48000, seed=2)
        >>> recording.time += hiss.time
        >>> level = abs(recording.time).max() / 4
        >>> recording.time = recording.time.clip(-level, level)
        >>> response = rf.deconvolve_clipped(recording, sweep, seed=0)
        >>> ax = pf.plot.time(room, dB=True, label="true")
        >>> ax = pf.plot.time(response, dB=True, label="restored")
        >>> legend = ax.legend()
    """
    problem = deconvolution(
        system_output,
        system_input,
        n_samples,
        frequency_range,
        noise,
        joint_axis,
        threshold,
        clipped=True,
    )
    restored, _ = restore(problem, method, seed, progress)
    return restored
