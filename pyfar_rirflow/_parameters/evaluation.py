"""Evaluate the chosen parameters on all channels of a posterior."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate
from pyfar_rirflow._parameters import measures
from pyfar_rirflow._parameters.bands import Bands, shared_bands
from pyfar_rirflow._parameters.catalogue import PARAMETERS
from pyfar_rirflow._parameters.decay_times import (
    conventional_decay_times,
    decay_times,
)
from pyfar_rirflow._parameters.draws import Blocks, Draws
from pyfar_rirflow._parameters.response import Response


@dataclass(frozen=True)
class Evaluation:
    """What is evaluated. Values are (channel, parameter, band).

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

    @np.errstate(divide="ignore", invalid="ignore")  # a part without energy
    def of_posterior(
        self,
        estimates: Iterable[tuple[Array, Estimate]],
        n_draws: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Return the values of each draw, and the length of each channel."""
        values = np.full((n_draws, *self._shape), np.nan)
        lengths, done = np.zeros_like(self.onsets), []
        for group, estimate in estimates:
            blocks = Blocks(estimate, self.bands, n_draws, rng)
            lengths[group] = blocks.lengths
            for number, channel in enumerate(group):
                found = self._of_channel(blocks, number, channel)
                self._put(values[:, channel], found)
            done.append((group, estimate))
        if done and any(PARAMETERS[name].is_of_pair for name in self.names):
            # Only these measures need the waveforms.
            draw = np.zeros((lengths.size, done[0][1].n_samples))
            for of_draw in values:
                for group, estimate in done:
                    draw[group] = estimate.draw(rng, estimate.draw_decays(rng))
                for first, found in self._of_pairs(draw[:, : lengths.max()]):
                    self._put(of_draw[first], found)
        return np.where(np.isfinite(values), values, np.nan), lengths

    def conventional(
        self, estimates: Sequence[tuple[Array, Estimate]], lengths: Array
    ) -> Array:
        """Evaluate the decay times of the noisy responses, up to lengths."""
        values = np.full(self._shape, np.nan)
        for group, estimate in estimates:
            for channel, row in zip(group, estimate.untreated(), strict=True):
                samples = np.trim_zeros(row[: lengths[channel]], "b")
                if response := self._response(samples, self.onsets[channel]):
                    self._put(
                        values[channel], conventional_decay_times(response)
                    )
        return values

    @property
    def _shape(self) -> tuple[int, int, int]:
        return self.onsets.size, len(self.names), self.bands.centres.size

    def _put(self, values: Array, found: dict[str, Array]) -> None:
        for name in found.keys() & self.names:
            values[..., self.names.index(name), :] = found[name]

    def _response(self, samples: Array, onset: int) -> Response | None:
        if not samples[onset + 1 :].any():
            return None
        return Response(samples, onset, self.bands)

    def _of_channel(
        self, blocks: Blocks, number: int, channel: int
    ) -> dict[str, Array]:
        draws = blocks.draws(number, self.bands)
        found = usual_parameters(draws)
        if self.free_field_energy is not None:
            reference = self.free_field_energy[channel]
            found["G"] = measures.strength(draws, reference)
        if "DRR" in self.names:
            found["DRR"] = measures.direct_to_reverberant_ratio(draws)
        if "STI" in self.names:
            octaves = shared_bands(self.bands.sampling_rate, 1)
            if self.bands is not octaves:
                draws = blocks.draws(number, octaves)
            found["STI"] = measures.speech_transmission_index(draws)[:, None]
        return found

    def _of_pairs(self, draw: Array) -> Iterator[tuple[int, dict[str, Array]]]:
        for first in range(0, len(draw), 2):
            # The direct sound lies in the null of a figure of eight.
            onsets = self.onsets[first : first + 1 + ("JLF" not in self.names)]
            one, other = (
                self._response(x, onsets.min())
                for x in draw[first : first + 2]
            )
            if one and other and "JLF" in self.names:
                yield first, {"JLF": measures.lateral_fraction(one, other)}
            elif one and other:
                yield first, measures.interaural_correlations(one, other)


def usual_parameters(draws: Draws) -> dict[str, Array]:
    """Return those that need nothing but one channel, (draw, band)."""
    found = decay_times(draws.decay_curves)
    found |= measures.clarity_and_definition(draws)
    found["Ts"] = measures.centre_time(draws)
    found["curvature"] = 100 * (found["T30"] / found["T20"] - 1)
    return found
