"""The posterior of a restored response."""

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow._api.arguments import generator
from pyfar_rirflow._api.checks import check_limits, positive_integer
from pyfar_rirflow._api.parameters import (
    UNITS,
    octave_filters,
    room_parameters,
)
from pyfar_rirflow._api.table import Table
from pyfar_rirflow._api.task import Task, with_progress
from pyfar_rirflow._core.numbers import number_in
from pyfar_rirflow._core.types import Array, Seed
from pyfar_rirflow._fast.posterior.summary import Summary, summarise
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.transform.basis import band_basis

_LEAST_RANGE_DB = 3


class Interval(NamedTuple):
    """A credible interval; each field has the shape of the quantity."""

    #: The median over the draws.
    median: Array
    #: The lower limit.
    lower: Array
    #: The upper limit.
    upper: Array


class Posterior:
    """All responses that a measurement allows, and how probable each is.

    :py:func:`posterior` and its relatives return one; it is not made
    directly. Arrays that describe the model have the bands first, as in
    pyfar, and NaN for a silent channel. Levels are the mean square within a
    band, in dB relative to 1.
    """

    def __init__(self, task: Task, settings: Fast, progress: bool) -> None:
        self._output = task.output
        self._solutions = list(task.solutions(settings, progress))
        self._basis = (
            self._solutions[0][1].room.basis
            if self._solutions
            else band_basis(self.n_samples, self.sampling_rate)
        )

    @property
    def cshape(self) -> tuple[int, ...]:
        """The channel shape of the response."""
        return self._output.cshape

    @property
    def n_samples(self) -> int:
        """The length of the response."""
        return self._output.n_samples

    @property
    def sampling_rate(self) -> float:
        """The sampling rate in Hz."""
        return self._output.sampling_rate

    @property
    def frequencies(self) -> Array:
        """The middle of each band of the model in Hz.

        The bands are octaves up to 355 Hz. Above, each octave has three.
        """
        return np.array(self._basis.centres)

    @property
    def band_edges(self) -> Array:
        """The limits of those bands in Hz; there is one more than bands."""
        return np.array(self._basis.edges)

    @property
    def onset(self) -> Array:
        """When the direct sound arrives in seconds, of shape ``cshape``."""
        return self._onsets.reshape(self.cshape) / self.sampling_rate

    @property
    def decay_times(self) -> Array:
        """The 60 dB times of the slopes, ``(n_bands, *cshape, 2)``.

        The second slope is the slower one, and NaN where there is none.
        """
        return self._slopes(self._summary.times)

    @property
    def decay_levels(self) -> Array:
        """The levels of the slopes at the onset, shaped as `decay_times`."""
        return self._slopes(self._summary.levels)

    @property
    def noise_level(self) -> Array:
        """The level of the floor, ``(n_bands, *cshape)``.

        It is NaN where the response ends before it reaches a floor. Hum and
        an offset are not part of it.
        """
        return self._summary.noise_level.copy()

    @property
    def dynamic_range(self) -> Array:
        """How many dB of the decay were measured, ``(n_bands, *cshape)``."""
        return self._summary.dynamic_range.copy()

    @property
    def drawn_from(self) -> Array:
        """When the result turns synthetic in seconds, ``(n_bands, *cshape)``.

        The change is gradual; at this time the decay meets the floor. It is
        infinite where that does not happen. After inpainting, only the gaps
        are drawn, and this is what `denoise` would replace.
        """
        return self._summary.drawn_from.copy()

    def fitted_level(self, times: ArrayLike) -> Array:
        """Return the level of the fitted decay, without the floor.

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
        summary = self._summary
        after = np.ravel(times) - self.onset[..., None]
        terms = summary.levels[..., None] - 60 * (
            after[..., None, :] / summary.times[..., None]
        )
        per_db = np.log(10) / 10
        total = np.logaddexp.reduce(
            np.where(np.isnan(terms), -np.inf, per_db * terms), axis=-2
        )
        return np.where(
            (after >= 0) & (total > -np.inf), total / per_db, np.nan
        )

    def mean(self) -> pf.Signal:
        """Return the posterior mean, given the fitted decay.

        It is the estimate with the least squared error. It fades out where
        the noise takes over, so its decay is too fast: use draws for decay
        times and for listening.
        """
        samples = self._output.zeros()
        for group, solution in self._solutions:
            samples[group] = solution.draw(None)
        return self._output.signal(samples, "posterior mean")

    def sample(self, n_draws: int, seed: Seed = None) -> pf.Signal:
        """Draw responses, each with its own draw of the decay parameters.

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
        check_limits(n_draws * self._onsets.size, self.n_samples, "n_draws")
        samples = np.empty((n_draws, self._onsets.size, self.n_samples))
        for index, draw in enumerate(self._draws(n_draws, seed, False)):
            samples[index] = draw
        return self._output.signal(samples, "posterior draws")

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

        Parameters
        ----------
        function : callable
            Takes a ``pyfar.Signal`` of this ``cshape``, and returns a real
            number or an array of them.
        n_draws : int
            The number of draws. Only one is held in memory at a time.
        level : float
            The probability that the interval holds.
        seed : optional
            Whatever :py:func:`numpy.random.default_rng` takes.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Interval
            NaN where the function gave NaN in more than a tenth of the draws.
        """
        tail = (1 - number_in(level, "level", 0, 1)) / 2
        n_draws = positive_integer(n_draws, "n_draws")
        if n_draws < 2:
            raise ValueError("An interval needs n_draws of at least 2.")
        values = np.array(
            [
                _numbers(function(self._output.signal(draw, "posterior draw")))
                for draw in self._draws(n_draws, seed, progress)
            ]
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # all NaN
            limits = np.nanquantile(values, [0.5, tail, 1 - tail], axis=0)
        is_defined = np.isnan(values).mean(axis=0) <= 0.1
        return Interval(*np.where(is_defined, limits, np.nan))

    def parameters(
        self,
        *,
        n_draws: int = 50,
        level: float = 0.9,
        seed: Seed = None,
        progress: bool = False,
    ) -> Table:
        """Return T20, T30, EDT, C50, C80, D50 and Ts with their intervals.

        Each draw is split by pyfar's octave filters, integrated backwards
        from the onset, and evaluated by pyrato. The filters' delay is not
        compensated. A decay time is NaN where the signal ends before the
        decay has covered its range, and all values are NaN in an octave with
        no decay above the noise. The arguments are those of `interval`.

        Returns
        -------
        Table
            The columns are ``channel``, ``frequency``, ``parameter``,
            ``unit``, ``median``, ``lower`` and ``upper``.
        """
        onsets = np.nan_to_num(self._onsets).astype(int)

        def evaluate(draw: pf.Signal) -> list[Array]:
            rows = draw.time.reshape(onsets.size, -1)
            return [
                room_parameters(row, onset, self.sampling_rate)
                for row, onset in zip(rows, onsets, strict=True)
            ]

        found = self.interval(
            evaluate,
            n_draws=n_draws,
            level=level,
            seed=seed,
            progress=progress,
        )
        is_buried = ~self._shows_decay(octave_filters(self.sampling_rate)[0])
        found = Interval(*np.where(is_buried[:, None], np.nan, found))
        channel, parameter, band = np.indices(found.median.shape).reshape(
            3, -1
        )
        return Table(
            channel=self._channel_names[channel],
            frequency=octave_filters(self.sampling_rate)[0][band],
            parameter=np.array(list(UNITS))[parameter],
            unit=np.array(list(UNITS.values()))[parameter],
            **{name: x.ravel() for name, x in found._asdict().items()},
        )

    def decay_table(self) -> Table:
        """Return the fitted model, with a row for each channel and band."""
        shape = self._basis.n_bands, self._onsets.size
        channel, band = np.indices(shape[::-1]).reshape(2, -1)
        columns = {
            "decay_time": self.decay_times[..., 0],
            "decay_level": self.decay_levels[..., 0],
            "slow_decay_time": self.decay_times[..., 1],
            "slow_decay_level": self.decay_levels[..., 1],
            "noise_level": self.noise_level,
            "dynamic_range": self.dynamic_range,
            "drawn_from": self.drawn_from,
        }
        return Table(
            channel=self._channel_names[channel],
            frequency=self.frequencies[band],
            **{k: x.reshape(shape)[band, channel] for k, x in columns.items()},
        )

    def __repr__(self) -> str:
        table = self.decay_table()
        del table["channel"], table["decay_level"], table["slow_decay_level"]
        first = Table(
            {k: x[: self._basis.n_bands].round(2) for k, x in table.items()}
        )
        first["frequency"] = first["frequency"].round()
        return (
            f"Posterior of cshape {self.cshape}, {self.n_samples} samples at "
            f"{self.sampling_rate:g} Hz\n"
            f"Channel {self._channel_names[0]}, in Hz, s and dB:\n{first}"
        )

    def _slopes(self, per_term: Array) -> Array:
        is_slope = np.arange(2) < self._summary.n_slopes[..., None]
        return np.where(is_slope, per_term[..., :2], np.nan)

    def _shows_decay(self, octaves: Array) -> Array:
        """Return (channel, octave): whether any decay is above the noise."""
        within = np.abs(np.log2(self.frequencies / octaves[:, None])) < 0.5
        ranges = self.dynamic_range.reshape(self._basis.n_bands, -1)
        return np.asarray(within @ (ranges > _LEAST_RANGE_DB)).T

    def _draws(
        self, n_draws: int, seed: Seed, progress: bool
    ) -> Iterator[Array]:
        rng = generator(seed)
        for _ in with_progress(range(n_draws), progress, "draw"):
            samples = self._output.zeros()
            for group, solution in self._solutions:
                samples[group] = solution.draw(
                    rng, solution.room.fit.draw(rng)
                )
            yield samples

    @cached_property
    def _onsets(self) -> Array:
        onsets = np.full(int(np.prod(self.cshape)), np.nan)
        for group, solution in self._solutions:
            onsets[group] = [c.extent.onset for c in solution.room.channels]
        return onsets

    @cached_property
    def _channel_names(self) -> Array:
        indices = range(self._onsets.size)
        return np.array([self._output.channel_name(i) for i in indices])

    @cached_property
    def _summary(self) -> Summary:
        shape = self._basis.n_bands, self._onsets.size
        fields = [np.full(shape + s, np.nan) for s in [(3,)] * 2 + [()] * 4]
        for group, solution in self._solutions:
            for index, channel in enumerate(group):
                found = summarise(solution.room, index)
                for field, values in zip(fields, found, strict=True):
                    field[:, channel] = values
        return Summary(
            *(x.reshape(len(x), *self.cshape, *x.shape[2:]) for x in fields)
        )


def _numbers(value: object) -> Array:
    array = np.asarray(None if isinstance(value, pf.TimeData) else value)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            "function must return real numbers, not "
            f"{type(value).__name__}. From a pyfar object, return its time "
            "or the magnitude of its freq."
        )
    return array.astype(float)
