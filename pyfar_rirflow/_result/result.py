"""The one internal result, from which signals, tables and plots are made."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyfar as pf

from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import channel_name
from pyfar_rirflow._result.note import attach_note, commented
from pyfar_rirflow._result.note_content import Note
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow._threads import with_one_blas_thread


@dataclass(frozen=True, kw_only=True)
class Result:
    """What the three steps have made of a problem.

    Attributes
    ----------
    summary
        The fitted decays and the findings.
    posteriors
        One for each group of channels, from which more can be drawn. A
        restoration draws once and keeps none, which saves their memory.
    first_channel
        The signals of a set share one posterior, which counts the channels of
        all of them. This is where the channels of this signal begin.
    n_lags
        The length of a draw. It lacks the delay of its channel, which only
        `signal` puts before it.
    n_samples, sampling_rate, fft_norm
        Of the restored signal.
    comment
        The comment of the measured signal.
    action
        The sentence that the comment of a restored signal adds to it.
    """

    summary: Summary
    posteriors: tuple[GroupPosterior, ...] = ()
    first_channel: int = 0
    n_lags: int
    n_samples: int
    sampling_rate: float
    fft_norm: str
    comment: str
    action: str

    @property
    def cshape(self) -> tuple[int, ...]:
        """The channel shape of the restored signal."""
        return self.summary.cshape

    @property
    def n_channels(self) -> int:
        """The number of all channels."""
        return math.prod(self.cshape)

    @property
    def channel_names(self) -> Array:
        """Each channel's index into the cshape, as tables write it."""
        return np.array(list(map(channel_name, np.ndindex(self.cshape))))

    @property
    def direct_lags(self) -> Array:
        """The sample of the direct sound in a draw, (channel,), or NaN."""
        samples = np.round(self.summary.directs * self.sampling_rate)
        return samples - self.summary.delays

    def channels_in(self, posterior: GroupPosterior) -> dict[int, int]:
        """Return the flat index of own channels, by their place in a group."""
        channels = (posterior.indices - self.first_channel).tolist()
        return {
            number: channel
            for number, channel in enumerate(channels)
            if 0 <= channel < self.n_channels
        }

    def own_part(self, groups: Iterable[Array]) -> Array:
        """Gather (channel, lag) from such an array of each posterior."""
        samples = np.zeros((self.n_channels, self.n_lags))
        for posterior, group in zip(self.posteriors, groups, strict=True):
            for number, channel in self.channels_in(posterior).items():
                samples[channel] = group[number, : self.n_lags]
        return samples

    @with_one_blas_thread
    def mean(self) -> Array:
        """Return the posterior mean, (channel, lag)."""
        return self.own_part(x.draw(None) for x in self.posteriors)

    @with_one_blas_thread
    def draw(self, rng: np.random.Generator) -> Array:
        """Draw decays, and a response that has them, (channel, lag)."""
        return self.own_part(self.draw_groups(rng))

    def draw_groups(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield a draw of each posterior, with the channels of a whole set."""
        for posterior in self.posteriors:
            yield posterior.draw(rng, posterior.draw_decays(rng))

    def comment_for(self, method: str) -> str:
        """Return what ``method`` has done, as a comment without a note."""
        return commented(self.comment, method, self.action, self.summary)

    def signal(self, samples: Array, comment: str) -> pf.Signal:
        """Delay and wrap draws, (..., channel, lag), and add their note."""
        if self.summary.delays.any():
            samples = self._delayed(samples)
        signal = pf.Signal(
            samples.reshape(*samples.shape[:-2], *self.cshape, self.n_samples),
            self.sampling_rate,
            fft_norm=self.fft_norm,
            comment=comment,
        )
        n_draws = math.prod(samples.shape[:-2])
        sources = [[channel] for channel in range(self.n_channels)] * n_draws
        attach_note(signal, Note.of(self.summary).rearranged(sources))
        return signal

    def _delayed(self, draws: Array) -> Array:
        """Turn (..., channel, lag) into (..., channel, sample)."""
        samples = np.zeros((*draws.shape[:-1], self.n_samples))
        for channel, delay in enumerate(self.summary.delays):
            place = samples[..., channel, delay : delay + self.n_lags]
            place[:] = draws[..., channel, : place.shape[-1]]
        return samples
