"""The public functions that return a `Posterior`, or its parameters.

Each restoration has one, which builds the same problem from its arguments.
"""

from collections.abc import Iterable
from typing import Literal

import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow._api.arguments import Noise
from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._api.problem import deconvolution, denoising, inpainting
from pyfar_rirflow._dsp.types import Seed
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._parameters.table import Table
from pyfar_rirflow._result.axes import JointAxis


def posterior(
    signal: pf.Signal,
    *,
    noise: Noise = None,
    onset: ArrayLike | None = None,
    method: Literal["fast"] | Fast = "fast",
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> Posterior:
    """Return the posterior behind :py:func:`denoise`.

    The arguments are those of that function. Only the default method gives a
    posterior. If the signal was restored before, its ``comment`` tells what
    was measured, and only that part is used.

    Returns
    -------
    Posterior
        Draws, the fitted decay, and parameters with credible intervals.

    Examples
    --------
    T30 with its 90 % intervals.

    .. plot::

        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> noisy = rf.synthetic.add_noise(room, 30, seed=2)
        >>> posterior = rf.posterior(noisy)
        >>> table = posterior.parameters(n_draws=10, seed=0)
        >>> ax = rf.plot.parameters(table, "T30")
    """
    problem = denoising(
        signal, noise, joint_axis, onset=onset, measured_only=True
    )
    return Posterior(problem, method, progress)


def parameters(
    signal: pf.Signal,
    *,
    noise: Noise = None,
    onset: ArrayLike | None = None,
    method: Literal["fast"] | Fast = "fast",
    joint_axis: JointAxis = -1,
    num_fractions: int = 1,
    include: str | Iterable[str] = (),
    reference: pf.Signal | None = None,
    n_draws: int = 50,
    level: float = 0.9,
    seed: Seed = None,
    progress: bool = False,
) -> Table:
    """Return the room parameters of a noisy response, with their intervals.

    This is ``posterior(signal, ...).parameters(...)`` in one call.
    :py:func:`denoise` describes the arguments up to ``joint_axis``, and
    :py:meth:`Posterior.parameters` the others.

    Returns
    -------
    Table
        With a row for each channel, band and parameter.

    Examples
    --------
    .. plot::

        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> noisy = rf.synthetic.add_noise(room, 40, seed=2)
        >>> table = rf.parameters(noisy, n_draws=10, seed=0)
        >>> ax = rf.plot.parameters(table, "C80")
    """
    return posterior(
        signal,
        noise=noise,
        onset=onset,
        method=method,
        joint_axis=joint_axis,
        progress=progress,
    ).parameters(
        num_fractions=num_fractions,
        include=include,
        reference=reference,
        n_draws=n_draws,
        level=level,
        seed=seed,
        progress=progress,
    )


def posterior_inpaint(
    signal: pf.Signal,
    gaps: ArrayLike,
    *,
    unit: Literal["samples", "s"] = "samples",
    noise: Noise = None,
    method: Literal["fast"] | Fast = "fast",
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> Posterior:
    """Return the posterior behind :py:func:`inpaint`.

    The arguments are those of that function. Only the default method gives a
    posterior.

    Returns
    -------
    Posterior
        Draws, the fitted decay, and parameters with credible intervals.

    Examples
    --------
    T30 with its 90 % intervals.

    .. plot::

        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> posterior = rf.posterior_inpaint(room, (0.2, 0.4), unit="s")
        >>> table = posterior.parameters(n_draws=10, seed=0)
        >>> ax = rf.plot.parameters(table, "T30")
    """
    problem = inpainting(signal, gaps, unit, noise, joint_axis)
    return Posterior(problem, method, progress)


def posterior_deconvolve(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    frequency_range: ArrayLike | None = None,
    noise: Noise = None,
    method: Literal["fast"] | Fast = "fast",
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> Posterior:
    """Return the posterior behind :py:func:`deconvolve`.

    The arguments are those of that function. Only the default method gives a
    posterior.

    Returns
    -------
    Posterior
        Draws, the fitted decay, and parameters with credible intervals.

    Examples
    --------
    T30 with its 90 % intervals.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     48000, (20, 24000), sampling_rate=48000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> hiss = pf.signals.noise(
        ...     recording.n_samples, rms=0.5, sampling_rate=48000, seed=2)
        >>> recording.time += hiss.time
        >>> posterior = rf.posterior_deconvolve(recording, sweep)
        >>> table = posterior.parameters(n_draws=10, seed=0)
        >>> ax = rf.plot.parameters(table, "T30")
    """
    problem = deconvolution(
        system_output,
        system_input,
        n_samples,
        frequency_range,
        noise,
        joint_axis,
    )
    return Posterior(problem, method, progress)


def posterior_deconvolve_robust(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    frequency_range: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    noise: Noise = None,
    method: Literal["fast"] | Fast = "fast",
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> Posterior:
    """Return the posterior behind :py:func:`deconvolve_robust`.

    The arguments are those of that function. Only the default method gives a
    posterior.

    Returns
    -------
    Posterior
        Draws, the fitted decay, and parameters with credible intervals.

    Examples
    --------
    T30 with its 90 % intervals.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     48000, (20, 24000), sampling_rate=48000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> hiss = pf.signals.noise(
        ...     recording.n_samples, rms=0.5, sampling_rate=48000, seed=2)
        >>> recording.time += hiss.time
        >>> posterior = rf.posterior_deconvolve_robust(recording, sweep)
        >>> table = posterior.parameters(n_draws=10, seed=0)
        >>> ax = rf.plot.parameters(table, "T30")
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
    return Posterior(problem, method, progress)


def posterior_deconvolve_clipped(
    system_output: pf.Signal,
    system_input: pf.Signal,
    *,
    n_samples: int | None = None,
    frequency_range: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    noise: Noise = None,
    method: Literal["fast"] | Fast = "fast",
    joint_axis: JointAxis = -1,
    progress: bool = False,
) -> Posterior:
    """Return the posterior behind :py:func:`deconvolve_clipped`.

    The arguments are those of that function. Only the default method gives a
    posterior.

    The clipped samples are estimated only once, and all draws share that
    estimate. So the intervals leave out its uncertainty.

    Returns
    -------
    Posterior
        Draws, the fitted decay, and parameters with credible intervals.

    Examples
    --------
    T30 with its 90 % intervals.

    .. plot::

        >>> import pyfar as pf
        >>> import pyfar_rirflow as rf
        >>> room = rf.synthetic.room(seed=1)
        >>> sweep = pf.signals.exponential_sweep_time(
        ...     48000, (20, 24000), sampling_rate=48000)
        >>> recording = pf.dsp.convolve(sweep, room)
        >>> hiss = pf.signals.noise(
        ...     recording.n_samples, rms=0.5, sampling_rate=48000, seed=2)
        >>> recording.time += hiss.time
        >>> recording.time = recording.time.clip(-2, 2)
        >>> posterior = rf.posterior_deconvolve_clipped(recording, sweep)
        >>> table = posterior.parameters(n_draws=10, seed=0)
        >>> ax = rf.plot.parameters(table, "T30")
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
    return Posterior(problem, method, progress)
