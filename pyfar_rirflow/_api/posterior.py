"""The public `Posterior`, which shows the internal result to the user."""

from collections.abc import Callable, Iterable

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow._api.arguments import Method, generator, method_settings
from pyfar_rirflow._api.problem import Problem
from pyfar_rirflow._api.steps import observe_and_fit
from pyfar_rirflow._checks import check_limits, positive_integer
from pyfar_rirflow._dsp.types import Array, Seed
from pyfar_rirflow._findings.finding import Finding, warn_of
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._parameters.corrections import ChannelCorrections
from pyfar_rirflow._parameters.curves import median_curves
from pyfar_rirflow._parameters.evaluate import (
    parameter_table,
    plan_evaluations,
)
from pyfar_rirflow._parameters.filters import chosen_bands
from pyfar_rirflow._parameters.interval import (
    Interval,
    check_interval,
    interval_of,
)
from pyfar_rirflow._parameters.table import Table
from pyfar_rirflow._progress import with_progress
from pyfar_rirflow._result.result import Result


class Posterior:
    """All responses that a measurement allows, and how probable each is.

    A *draw* is one such response, chosen at random. All draws agree where the
    measurement stands above the noise, and differ where the noise hides it.

    Get a posterior from :py:func:`posterior` or another function whose name
    starts with ``posterior``. Arrays that describe the model have the bands
    first, as in pyfar, and NaN for a silent channel. Levels are the mean
    square within a band, in dB relative to 1.

    Examples
    --------
    Draw three responses, and read T30 at 1 kHz of a room with 0.5 s.

    >>> import pyfar_rirflow as rf
    >>> room = rf.synthetic.room(0.5, seed=1)
    >>> posterior = rf.posterior(rf.synthetic.add_noise(room, 40, seed=2))
    >>> posterior.sample(3, seed=0).cshape
    (3, 1)
    >>> table = posterior.parameters(n_draws=10, seed=0)
    >>> t30 = table.frequency_data("T30")
    >>> print(t30.freq[:, t30.find_nearest_frequency(1000)].round(1))
    [0.5]
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        progress: bool,
        corrections: ChannelCorrections | None = None,
    ) -> None:
        settings = method_settings(method)
        if not isinstance(settings, Fast):
            raise ValueError(
                'Only method="fast" has a posterior. For draws by the '
                "paper's method, call the restoration with several seeds."
            )
        self._result = observe_and_fit(problem, settings, progress)
        self._corrections = corrections
        self._summary = self._result.summary
        warn_of(self._summary.sentences(warnings=True))

    @property
    def cshape(self) -> tuple[int, ...]:
        """The channel shape of the response."""
        return self._result.cshape

    @property
    def n_samples(self) -> int:
        """The length of the response."""
        return self._result.n_samples

    @property
    def sampling_rate(self) -> float:
        """The sampling rate in Hz."""
        return self._result.sampling_rate

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was found in the measurement, and what was done about it."""
        return self._summary.findings

    @property
    def frequencies(self) -> Array:
        """The nominal middle of each band of the model in Hz.

        The bands are octaves up to 355 Hz and above 22 kHz. Each octave in
        between is split into three bands that are equally wide in Hz, so they
        are not third octaves. The lowest band starts at 0 Hz. The highest
        octave ends at half the sampling rate, and may have fewer or more
        bands. The frequencies do not move with the signal's length, but a
        short signal has fewer low bands.
        """
        return self._summary.frequencies

    @property
    def band_edges(self) -> Array:
        """The nominal limits of the bands in Hz, ``(n_bands + 1,)``."""
        return self._summary.band_edges.copy()

    @property
    def onset(self) -> Array:
        """When the direct sound arrives in seconds, of shape ``cshape``."""
        return self._summary.directs.reshape(self.cshape).copy()

    @property
    def decay_times(self) -> Array:
        """The 60 dB times of the slopes, ``(n_bands, *cshape, 2)``.

        The second slope is the slower one, and NaN where there is none.
        """
        return self._in_cshape(self._summary.times[..., :2])

    @property
    def decay_levels(self) -> Array:
        """The levels of the slopes at the onset, shaped as `decay_times`."""
        return self._in_cshape(self._summary.levels[..., :2])

    @property
    def noise_level(self) -> Array:
        """The level of the noise floor, ``(n_bands, *cshape)``.

        It is NaN where the response ends before it reaches a floor. Hum and
        a DC offset are not part of it.
        """
        return self._in_cshape(self._summary.noise_level)

    @property
    def dynamic_range(self) -> Array:
        """How many dB of the decay were measured, ``(n_bands, *cshape)``."""
        return self._in_cshape(self._summary.dynamic_range)

    @property
    def drawn_from(self) -> Array:
        """When the result turns synthetic in seconds, ``(n_bands, *cshape)``.

        This is the intersection time of the decay and the noise floor; the
        change around it is gradual. It is infinite where the decay stays
        above the floor. After inpainting only the gaps are synthetic, and
        this is the time from which `denoise` would replace the response.
        """
        return self._in_cshape(self._summary.drawn_from)

    def fitted_level(self, times: ArrayLike) -> Array:
        """Return the level of the fitted decay, without the noise floor.

        Parameters
        ----------
        times : array_like
            Seconds from the start of the signal.

        Returns
        -------
        numpy.ndarray
            Of shape ``(n_bands, *cshape, n_times)``, in dB; NaN before the
            onset. The early reflections are part of it.
        """
        seconds = np.ravel(times) - self._summary.onsets[:, None]
        return self._in_cshape(self._summary.level_after(seconds))

    def mean(self) -> pf.Signal:
        """Return the posterior mean, given the fitted decay.

        It is the estimate with the least squared error. It fades out where
        the noise takes over, so its decay is too fast: use draws for decay
        times and for listening.
        """
        comment = self._result.comment_for("posterior mean")
        return self._result.signal(self._result.mean(), comment)

    def sample(self, n_draws: int, seed: Seed = None) -> pf.Signal:
        """Draw responses. The decay parameters are drawn anew for each.

        Parameters
        ----------
        n_draws : int
            The number of draws.
        seed : optional
            Whatever :py:func:`numpy.random.default_rng` takes.

        Returns
        -------
        pyfar.Signal
            Of ``cshape`` ``(n_draws, *cshape)``.
        """
        n_draws = positive_integer(n_draws, "n_draws")
        n_channels = self._result.n_channels
        check_limits(n_draws * n_channels, self.n_samples, "n_draws")
        samples = np.empty((n_draws, n_channels, self._result.n_lags))
        rng = generator(seed)
        for index in range(n_draws):
            samples[index] = self._result.draw(rng)
        return self._result.signal(
            samples, self._result.comment_for("posterior draws")
        )

    def interval(
        self,
        function: Callable[[pf.Signal], ArrayLike],
        *,
        n_draws: int = 50,
        level: float = 0.9,
        seed: Seed = None,
        progress: bool = False,
    ) -> Interval:
        """Return a credible interval of any function of the response.

        It holds only the spread of the draws. It lacks the calibration on
        real rooms that `parameters` adds, so in noise that changes it misses
        the truth more often than ``level`` says.

        Parameters
        ----------
        function : callable
            Takes a ``pyfar.Signal`` of this ``cshape``, and returns a real
            number or an array of them.
        n_draws : int
            The number of draws. Only one is held in memory at a time.
        level : float
            The probability that the true value lies in the interval.
        seed : optional
            Whatever :py:func:`numpy.random.default_rng` takes.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Interval
            NaN where the function gave NaN in more than a tenth of the draws.
        """
        n_draws, level = check_interval(n_draws, level)
        comment = self._result.comment_for("posterior draw")
        rng = generator(seed)
        values = []
        for _ in with_progress(range(n_draws), progress, "draw"):
            draw = self._result.signal(self._result.draw(rng), comment)
            values.append(_real_numbers(function(draw)))
            del draw  # This frees its memory before the next draw is made.
        return interval_of(np.array(values), level)

    def parameters(
        self,
        *,
        num_fractions: int = 1,
        include: str | Iterable[str] = (),
        reference: pf.Signal | None = None,
        n_draws: int = 50,
        level: float = 0.9,
        seed: Seed = None,
        progress: bool = False,
    ) -> Table:
        """Return T20, T30, EDT, C50, C80, D50 and Ts with their intervals.

        Each draw is evaluated from its onset after ISO 3382-1, with pyfar's
        filters. The delay and the ringing of the filters are kept out of the
        values. The intervals are calibrated on real rooms in recorded noise.
        :doc:`/parameters` has the procedure.

        Parameters
        ----------
        num_fractions : {1, 3}
            Octaves from 63 Hz, or third octaves from 50 Hz.
        include : str or sequence of str, optional
            Further measures: ``"DRR"``, ``"STI"``, ``"curvature"``,
            ``"nonlinearity"``, and ``"broadband"`` for the usual ones over all
            frequencies. Two more need a pair of channels on the last axis.
            ``"IACC"`` takes the two ears. ``"JLF"`` takes an omnidirectional
            and then a figure-of-eight microphone, which gets no rows of its
            own. The value of a pair is listed under its first channel.
        reference : pyfar.Signal, optional
            The response of the same source at 10 m in the free field, with
            the same gain. It adds the strength G. Its noise is left out.
        n_draws, level, seed, progress : optional
            As in `interval`.

        Returns
        -------
        Table
            With a row for each ``channel``, ``frequency`` and ``parameter``.
            STI and the broadband values, also that of DRR, have the frequency
            0. The further columns are

            ``unit``, ``median``, ``lower``, ``upper``, ``probability``
                The value and its interval.
            ``dynamic_range``
                How many dB of the band's decay were measured.
            ``status``
                ``"measured"`` if that range is enough for the parameter, and
                else ``"extrapolated"``. It is ``"doubtful"`` where a finding
                puts the value in doubt. Where the value is NaN, the reason:
                ``"no decay"``, ``"never excited"``, ``"signal too short"`` or
                ``"too short for the filter"``.
            ``conventional``
                A decay time of the untreated response, from pyrato's decay
                curve by Lundeby's method. It is NaN where that gives none.
            ``cause``
                The kind of finding that makes the value doubtful, or ``""``.

        See Also
        --------
        average_positions : The mean over positions, and single numbers.
        """
        n_draws, level = check_interval(n_draws, level)
        evaluations = plan_evaluations(
            self._result, num_fractions, include, reference, self._corrections
        )
        rng = generator(seed)
        return parameter_table(
            self._result, evaluations, n_draws, rng, level, progress
        )

    def energy_decay_curves(
        self,
        *,
        num_fractions: int = 1,
        frequency_range: tuple[float, float] = (125, 8000),
        n_draws: int = 50,
        seed: Seed = None,
    ) -> pf.TimeData:
        """Return the median energy decay curves, as pyrato takes them.

        They are the curves behind `parameters`. Each starts with 1 at its
        channel's onset, and has a value for each millisecond. The filters run
        in reversed time, which suits decay times. A clarity that is read from
        these curves is too high in the low bands, so take that from
        `parameters`.

        Parameters
        ----------
        num_fractions : {1, 3}
            Octaves or third octaves.
        frequency_range : (float, float)
            The lowest and the highest nominal centre frequency in Hz. Bands
            that reach beyond half the sampling rate are left out.
        n_draws, seed : optional
            As in `interval`.

        Returns
        -------
        pyfar.TimeData
            Of ``cshape`` ``(n_bands, *cshape)``, with NaN for a silent
            channel. The ``comment`` lists the centre frequencies.

        Warns
        -----
        RestorationWarning
            If no decay was measured in one of the bands.
        """
        return median_curves(
            self._result,
            chosen_bands(self.sampling_rate, num_fractions),
            frequency_range,
            positive_integer(n_draws, "n_draws"),
            generator(seed),
        )

    def decay_table(self) -> Table:
        """Return the fitted model, with a row for each channel and band."""
        summary = self._summary
        n_bands, n_channels = summary.noise_level.shape
        channel = np.repeat(np.arange(n_channels), n_bands)
        band = np.tile(np.arange(n_bands), n_channels)
        columns = {
            "decay_time": summary.times[..., 0],
            "decay_level": summary.levels[..., 0],
            "slow_decay_time": summary.times[..., 1],
            "slow_decay_level": summary.levels[..., 1],
            "noise_level": summary.noise_level,
            "dynamic_range": summary.dynamic_range,
            "drawn_from": summary.drawn_from,
        }
        return Table(
            channel=self._result.channel_names[channel],
            frequency=self.frequencies[band],
            **{name: x[band, channel] for name, x in columns.items()},
        )

    def __repr__(self) -> str:
        table = self.decay_table()
        channel = table["channel"][0]
        n_bands = self.frequencies.size
        shown = Table(
            {
                name: column[:n_bands].round(2)
                for name, column in table.items()
                if name not in ("channel", "decay_level", "slow_decay_level")
            }
        )
        return (
            f"Posterior of cshape {self.cshape}, {self.n_samples} samples at "
            f"{self.sampling_rate:g} Hz\n"
            f"Channel {channel}, in Hz, s and dB:\n{shown}"
        )

    def _in_cshape(self, values: Array) -> Array:
        """Copy (band, channel, ...) to the shape (band, *cshape, ...)."""
        shape = (len(values), *self.cshape, *values.shape[2:])
        return values.reshape(shape).copy()


def result_of(posterior: Posterior) -> Result:
    """Return the internal result, from which plots and reports are made."""
    return posterior._result


def _real_numbers(value: object) -> Array:
    """Return what the user's function gave as floats, or refuse it."""
    # A pyfar signal is refused whole, so NumPy must not try to convert it.
    array = np.asarray(None if isinstance(value, pf.TimeData) else value)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            "function must return real numbers, not "
            f"{type(value).__name__}. From a pyfar object, return its time "
            "or the magnitude of its freq."
        )
    return array.astype(float)
