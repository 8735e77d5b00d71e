"""Inpainting: draw the missing samples, given those around them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.analysis import Conditions, analyse_room
from pyfar_rirflow._fast.fitting.decay import Decay
from pyfar_rirflow._fast.fitting.noise import known_noise
from pyfar_rirflow._fast.posterior.conditioning import (
    conditional_mean,
    lasting_gaps,
)
from pyfar_rirflow._fast.posterior.local_level import local_level
from pyfar_rirflow._fast.posterior.room import Room
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.transform.basis import BandBasis, band_basis

_HIDDEN_ONSET = (
    "A gap hides the direct sound or borders on it. The direct sound cannot "
    "be recovered; the gap was filled with reverberation."
)
_HIDDEN_ONSET_SECONDS = 0.1  # how much of such a gap is filled


@dataclass(frozen=True)
class Inpainted:
    """A `Solution` that keeps the observed samples, and their floor."""

    room: Room
    samples: Array
    missing: Array
    has_floor: Array

    @property
    def noise_rms(self) -> Array:
        """See `Solution`."""
        return self.room.noise_rms()

    @property
    def removed_sounds(self) -> list[float]:
        """See `Solution`; all that was observed stays."""
        return []

    def draw(
        self, rng: np.random.Generator | None, decay: Decay | None = None
    ) -> Array:
        """See `Solution`."""
        room, basis = self.room, self.room.basis
        decay = decay or room.fit.decay
        normal = np.zeros((2, *room.coefficients.shape))
        if rng:
            normal[0] = room.correlated_normal(rng)
            normal[1] = room.correlated_normal(rng, of_noise=True)
        result = self.samples.copy()
        for index, channel in enumerate(room.channels):
            missing = self.missing[index]
            if not missing.any():
                continue
            signal, floor = self._variances(index, decay)
            prior = basis.synthesise(np.sqrt(signal) * normal[0, index])
            gate = channel.extent.lead_in_gate(basis.sampling_rate)
            prior[: gate.size] *= gate
            prior += basis.synthesise(np.sqrt(floor) * normal[1, index])
            prior += channel.tones.waveform(basis.n_samples)
            prior *= channel.scale
            # Matheron's rule: move a prior draw onto the observations.
            miss = (result[index] - prior) / channel.scale
            fill = conditional_mean(basis, signal + floor, miss, missing)
            result[index, missing] = prior[missing] + channel.scale * fill
        return result

    def _variances(self, index: int, decay: Decay) -> tuple[Array, Array]:
        room, basis = self.room, self.room.basis
        extent = room.channels[index].extent
        signal = room.signal_variance(index, decay)
        # Before the start, there are only the tails of the basis functions.
        ringing = 4 * basis.spread(basis.spacing)
        lead = (extent.start - basis.positions) / ringing
        loudest = basis.spread(np.maximum.reduceat(signal, basis.bounds[:-1]))
        signal = np.where(
            lead > 0, loudest / (1 + 2 * np.abs(lead)) ** 6, signal
        )
        per_band = decay.noise[index] * self.has_floor[index]
        level = local_level(room, index, decay, per_band)
        floor = basis.spread(per_band)
        if not self.missing[index, extent.stop :].any():
            floor[basis.positions > extent.stop + ringing] = 0
        return signal * level, floor * np.where(lead > 0, 1, level)


def inpaint(
    samples: Array,
    missing: Array,
    sampling_rate: float,
    noise: Sequence[Array] | None,
    settings: Fast,
) -> Inpainted:
    """Solve for a group of channels; both arrays are (channel, sample)."""
    basis = band_basis(samples.shape[1], sampling_rate)
    lasting = lasting_gaps(missing, sampling_rate)
    filled = np.array(list(map(_bridged, samples, missing, lasting)))
    conditions = Conditions(
        noise=known_noise(noise, basis),
        present=~lasting,
        observed=np.array([_away_from(row, basis) for row in lasting]),
    )
    # A hard edge spreads the strong bands over the weak ones, and brief gaps
    # are too many to leave out. So the fit is repeated on the filled signal.
    n_fills = 3 if (missing & ~lasting).mean() > 1e-3 else 1
    for fills_left in range(n_fills, -1, -1):
        room = analyse_room(filled, basis, settings, conditions)
        room = _with_hidden_onsets(room, missing, lasting)
        decay, end = room.fit.decay, room.fit.objective.blocks.end_time
        at_end = decay.variance_at(end)
        has_floor = _has_floor(at_end, decay.noise) | bool(noise)
        solution = Inpainted(room, samples, missing, has_floor)
        if fills_left:
            filled = solution.draw(None)
        if fills_left == 1 and not has_floor.all():
            # Where there is no floor, the slopes must explain everything.
            ceiling = np.where(has_floor, np.inf, at_end / 30)
            powers = np.array([[each.scale**2] for each in room.channels])
            assumed = np.minimum(decay.noise, ceiling) * powers
            conditions = replace(conditions, assumed_noise=assumed)
    return solution


def _away_from(missing: Array, basis: BandBasis) -> Array:
    """Return which coefficients hardly depend on the missing samples."""
    before = np.concatenate([[0], np.cumsum(missing)])
    reach = 1.5 * basis.spread(basis.spacing)
    first, last = (
        np.clip(basis.positions + side, 0, missing.size).astype(int)
        for side in (-reach, reach)
    )
    lacking = before[last] - before[first]
    return np.asarray((lacking <= 0.3 * reach) & (last > first))


def _bridged(samples: Array, missing: Array, lasting: Array) -> Array:
    """Draw lines across brief gaps; give lasting ones the offset."""
    present = np.flatnonzero(~missing)
    bridged = np.interp(np.arange(samples.size), present, samples[present])
    bridged[lasting] = np.median(samples[present])
    bridged[present[-1] + 1 :] = 0
    return np.asarray(bridged)


def _has_floor(at_end: Array, noise: Array) -> Array:
    """Tell a floor from a decay that levels off a little, and falls on."""
    is_clear = at_end < noise / 30
    share = is_clear.mean(axis=1, keepdims=True)
    return np.asarray((share > 0.4) | (is_clear & (share > 0.15)))


def _with_hidden_onsets(room: Room, missing: Array, lasting: Array) -> Room:
    """Let a response begin within a gap that borders on its onset."""
    rate, channels = room.basis.sampling_rate, list(room.channels)
    for index, channel in enumerate(channels):
        start, onset = channel.extent.start, channel.extent.onset
        near = lasting[index, max(start - 1, 0) : onset + round(0.001 * rate)]
        if near.any() or missing[index, max(onset - 1, 0) : onset + 2].all():
            start = max(start - round(_HIDDEN_ONSET_SECONDS * rate), 0)
            channels[index] = replace(
                channel,
                extent=replace(channel.extent, start=start),
                doubts=(*channel.doubts, _HIDDEN_ONSET),
            )
    return replace(room, channels=channels)
