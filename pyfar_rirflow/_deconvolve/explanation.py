"""What a response of the room explains of a track, and what it leaves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from pyfar_rirflow._deconvolve.breaks import find_breaks
from pyfar_rirflow._deconvolve.cells import Cells
from pyfar_rirflow._deconvolve.measurement import Measurement, smoother
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.basis import band_basis
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import GivenNoise, Observation

FRAME_SECONDS = 0.032


class Correction(NamedTuple):
    """A corrected track T(y), with the logarithm of T' at each sample.

    With ``must_whiten``, it only wins if it explains most of the raised cells.
    """

    track: Track
    n_parameters: float
    log_slope: Array | None = None
    must_whiten: bool = False


class Explanation(ABC):
    """A track, split into the sound of the room and a residual.

    Attributes
    ----------
    response, observation
        The response with its noise, as samples and as the fit takes it.
    has_settled
        Whether the solver has converged.
    basis, edges
        The bands of the recording, and the samples between its frames.
    """

    response: Array
    observation: Observation
    has_settled: bool

    def __init__(
        self, measurement: Measurement, track: Track, noise: GivenNoise | None
    ) -> None:
        self.measurement, self.track, self.noise = measurement, track, noise
        self.excitation = measurement.excitation
        self.basis = band_basis(measurement.n_recorded, track.sampling_rate)
        size = round(FRAME_SECONDS * track.sampling_rate)
        self.frame_size = min(size, track.samples.size // 2)
        self.edges = np.arange(0, track.samples.size + 1, self.frame_size)

    @abstractmethod
    def of(self, track: Track) -> "Explanation":
        """Explain a corrected track in the same way."""

    def refined(self) -> "Explanation":
        """Improve the explanation, where it is only a first attempt."""
        return self

    def unexplained(self, samples: Array) -> Array:
        """Return what these samples would add to the residual; linear."""
        return samples - self._heard(self.excitation.divide(samples))

    @cached_property
    def channel(self) -> ChannelVariances:
        """The rough fit of the response."""
        return self.measurement.fit_roughly(self.observation)

    @property
    @abstractmethod
    def residual(self) -> Array:
        """What no response of this room explains."""

    @property
    @abstractmethod
    def residual_cells(self) -> Cells:
        """The residual in octaves and frames, where it can show a fault."""

    @property
    @abstractmethod
    def cells(self) -> Cells:
        """The cells whose cost is that of the track."""

    @cached_property
    def is_recorded(self) -> Array:
        """The samples that hold noise, as digital silence does not."""
        return np.append(
            self.track.samples[1:] != self.track.samples[:-1], True
        )

    @property
    def fitted(self) -> Array:
        """The sound of the room."""
        return np.asarray(self.track.samples - self.residual)

    def powers(self, samples: Array) -> tuple[Array, Array]:
        """Return the mean square and the count, (octave, frame)."""
        squares = self._coefficients(samples) ** 2
        return self.basis.octave_powers(squares, self.edges)

    def recorded_share(self, first: Array, last: Array) -> Array:
        """Return how much was recorded between these samples."""
        before, until = (
            self._n_recorded.take(x.astype(int), mode="clip")
            for x in (first, last)
        )
        return np.asarray((until - before) / (last - first))

    @cached_property
    def breaks(self) -> list[tuple[int, int]]:
        """The samples where the residual breaks, each with its margin."""
        cells = self.residual_cells
        if not cells.is_raised.any():
            return []
        is_judged = binary_dilation(cells.is_raised.any(axis=0))
        frames = np.flatnonzero(is_judged & cells.counts.any(axis=0))
        found = find_breaks(self.residual)
        return [x for x in found if x[0] // self.frame_size in frames]

    def excess_at(self, sample: int) -> float:
        """Return the cost of the raised residual cells about a sample."""
        frame = sample // self.frame_size
        near = slice(max(frame - 1, 0), frame + 2)
        return float(self.residual_cells.excess[:, near].sum())

    def whitened(self, samples: Array, variance: Array) -> Array:
        """Return coefficients over the root of a variance in each cell."""
        basis = self.basis
        weights = (self.residual_cells.counts > 0) / np.sqrt(variance)
        frames = (basis.positions // self.frame_size).astype(int)
        octaves = basis.spread(basis.in_octave.argmax(axis=0))
        weights = weights[octaves, frames.clip(max=weights.shape[1] - 1)]
        return np.asarray(weights * self._coefficients(samples))

    def _heard(self, divided: Array) -> Array:
        """Return the recording of the posterior mean of a division."""
        room = self._smoother(divided[: self.measurement.basis.n_samples])
        return self.excitation.convolve(room)[: self.track.samples.size]

    @cached_property
    def _smoother(self) -> Callable[[Array], Array]:
        return smoother(self.channel)

    @cached_property
    def _n_recorded(self) -> Array:
        return np.cumsum(self.is_recorded, dtype=np.int32)

    def _coefficients(self, samples: Array) -> Array:
        scaled = samples / self.measurement.scale
        return self.basis.analyse(scaled.astype(np.float32))
