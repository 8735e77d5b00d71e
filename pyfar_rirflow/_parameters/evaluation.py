"""Evaluate the chosen parameters on all channels of a response."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._parameters import measures
from pyfar_rirflow._parameters.bands import Bands, shared_bands
from pyfar_rirflow._parameters.decay_times import (
    conventional_decay_times,
    decay_times,
)
from pyfar_rirflow._parameters.response import Response, audible_length

_Found = Iterator[tuple[int, dict[str, Array]]]


@dataclass(frozen=True)
class Evaluation:
    """What is evaluated. Results are (channel, parameter, band).

    The value of a pair is that of its first channel, and STI is the same in
    all bands.

    Attributes
    ----------
    onsets
        In samples, for each channel.
    free_field_energy
        The reference of G, (channel, band).
    """

    names: tuple[str, ...]
    bands: Bands
    onsets: Array
    free_field_energy: Array | None = None

    @cached_property
    def octaves(self) -> Bands:
        """The bands of STI."""
        return shared_bands(self.bands.sampling_rate, 1)

    def of_posterior(
        self,
        estimates: Sequence[tuple[Array, Estimate]],
        n_samples: int,
        rounds: Iterable[int],
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Return the values of a draw per round, and each channel's length."""
        values, lengths = [], np.zeros_like(self.onsets)
        for _ in rounds:
            draw = np.zeros((lengths.size, n_samples))
            for group, estimate in estimates:
                draw[group] = estimate.draw(rng, estimate.draw_decays(rng))
            # A length that only grows lets the filters be used again.
            lengths = np.maximum(lengths, list(map(audible_length, draw)))
            values.append(self.of_draw(draw, lengths))
        return np.array(values), lengths

    def of_draw(self, draw: Array, lengths: Array) -> Array:
        """Evaluate a response without noise, up to each channel's length."""
        # A part without energy gives no finite value, and is reported so.
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._collect(
                self._of_channels(draw, lengths),
                self._of_pairs(draw[:, : lengths.max()]),
            )

    def conventional(self, untreated: Array, lengths: Array) -> Array:
        """Evaluate the decay times of a noisy response, up to the lengths."""
        rows = (
            np.trim_zeros(samples[:length], "b")
            for samples, length in zip(untreated, lengths, strict=True)
        )
        return self._collect(
            (channel, conventional_decay_times(response))
            for channel, samples in enumerate(rows)
            if (response := self._response(samples, self.onsets[channel]))
        )

    def _collect(self, *results: _Found) -> Array:
        shape = self.onsets.size, len(self.names), self.bands.centres.size
        values = np.full(shape, np.nan)
        for result in results:
            for channel, found in result:
                for name in found.keys() & self.names:
                    values[channel, self.names.index(name)] = found[name]
        return np.where(np.isfinite(values), values, np.nan)

    def _response(self, samples: Array, onset: int) -> Response | None:
        if not samples[onset + 1 :].any():
            return None
        return Response(samples, onset, self.bands)

    def _of_channels(self, draw: Array, lengths: Array) -> _Found:
        for channel, onset in enumerate(self.onsets):
            samples = draw[channel, : lengths[channel]]
            if not (response := self._response(samples, onset)):
                continue
            found = decay_times(response.decay_curves)
            found |= measures.clarity_and_definition(response)
            found["Ts"] = measures.centre_time(response)
            found["curvature"] = 100 * (found["T30"] / found["T20"] - 1)
            if self.free_field_energy is not None:
                reference = self.free_field_energy[channel]
                found["G"] = measures.strength(response, reference)
            if "STI" in self.names:
                if self.bands is not self.octaves:
                    response = Response(samples, onset, self.octaves)
                index = measures.speech_transmission_index(response)
                found["STI"] = np.array(index)
            yield channel, found

    def _of_pairs(self, draw: Array) -> _Found:
        if "JLF" in self.names:
            # The direct sound lies in the null of the figure of eight.
            for first, pair in self._pairs(draw, self.onsets[::2]):
                yield first, {"JLF": measures.lateral_fraction(*pair)}
        if "IACC_early" in self.names:
            onsets = self.onsets.reshape(-1, 2).min(axis=1)
            limit = measures.EARLY_SECONDS
            spans = {"IACC_early": (0, limit), "IACC_late": (limit, np.inf)}
            for first, pair in self._pairs(draw, onsets):
                for name, span in spans.items():
                    value = measures.interaural_correlation(*pair, *span)
                    yield first, {name: value}

    def _pairs(
        self, draw: Array, onsets: Array
    ) -> Iterator[tuple[int, tuple[Response, Response]]]:
        for first, onset in zip(range(0, len(draw), 2), onsets, strict=True):
            pair = draw[first : first + 2]
            one, other = (self._response(x, onset) for x in pair)
            if one and other:
                yield first, (one, other)
