"""Inpainting: draw the missing samples, given those around them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_opening
from scipy.sparse.linalg import LinearOperator, cg

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.analysis import analyse_room
from pyfar_rirflow._fast.basis import BandBasis, band_basis
from pyfar_rirflow._fast.decay import Decay
from pyfar_rirflow._fast.local_level import local_level
from pyfar_rirflow._fast.noise import known_noise
from pyfar_rirflow._fast.room import Room
from pyfar_rirflow._fast.settings import Fast

_HIDDEN_ONSET = (
    "A gap hides the direct sound or borders on it. The direct sound cannot "
    "be recovered; the gap was filled with reverberation."
)
_HIDDEN_ONSET_SECONDS = 0.1  # how much of such a gap is filled
_BRIEF_SECONDS = 0.001
_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class Inpainted:
    """A `Solution` that keeps the observed samples, and their floor."""

    room: Room
    samples: Array
    missing: Array
    has_floor: Array
    starts: Sequence[int]

    @property
    def noise_rms(self) -> Array:
        """See `Solution`."""
        return self.room.noise_rms()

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
            gate = replace(channel.extent, start=self.starts[index]).lead_in_gate(
                basis.sampling_rate
            )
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
        ringing = 4 * basis.spread(basis.spacing)
        signal[basis.positions < self.starts[index] - ringing] = 0
        floor = basis.spread(decay.noise[index] * self.has_floor[index])
        level = local_level(room, index, decay, self.has_floor[index])
        if not self.missing[index, extent.stop :].any():
            floor[basis.positions > extent.stop + ringing] = 0
        return signal * level, floor * level


def inpaint(
    samples: Array,
    missing: Array,
    sampling_rate: float,
    noise: Sequence[Array] | None,
    settings: Fast,
) -> Inpainted:
    """Solve for a group of channels; both arrays are (channel, sample)."""
    basis = band_basis(samples.shape[1], sampling_rate)
    known = (noise and [known_noise(given, basis) for given in noise]) or None
    brief = np.ones((1, round(_BRIEF_SECONDS * sampling_rate)), bool)
    lasting = binary_opening(missing, brief)
    filled = np.array(
        [_bridged(*rows) for rows in zip(samples, missing, lasting, strict=True)]
    )
    # Brief gaps are too many to leave out of the fit, so they are filled for
    # it, better with each round.
    scattered = (missing & ~lasting).mean() > 1e-3
    rng = np.random.default_rng(0x1A9)
    for is_last in [False] * 4 * int(scattered) + [True]:
        room = analyse_room(filled, basis, settings, known, missing=lasting)
        solution = _solution(room, samples, missing, lasting, known is not None)
        if not is_last:
            filled = np.where(lasting, filled, solution.draw(rng))
    return solution


def _bridged(samples: Array, missing: Array, lasting: Array) -> Array:
    """Draw lines across brief gaps; give lasting ones the offset."""
    present = np.flatnonzero(~missing)
    bridged = np.interp(np.arange(samples.size), present, samples[present])
    bridged[lasting] = np.median(samples[present])
    bridged[present[-1] + 1 :] = 0
    return np.asarray(bridged)


def _solution(
    room: Room, samples: Array, missing: Array, lasting: Array, is_told: bool
) -> Inpainted:
    decay, rate = room.fit.decay, room.basis.sampling_rate
    end = room.fit.objective.blocks.end_time[..., None]
    # A decay that levels off a little is no floor, and must go on falling.
    clear = decay.variance(end)[..., 0] < decay.noise / 30
    has_floor = clear | (clear.mean(axis=1, keepdims=True) > 0.4) | is_told
    has_floor &= clear.mean(axis=1, keepdims=True) > 0.15 - is_told
    channels, starts = list(room.channels), []
    for index, channel in enumerate(channels):
        start, onset = channel.extent.start, channel.extent.onset
        near = slice(max(start - 1, 0), onset + round(0.001 * rate))
        gap_before = lasting[index, near].any()
        if gap_before or missing[index, max(onset - 1, 0) : onset + 2].all():
            channels[index] = replace(
                channel, doubts=(*channel.doubts, _HIDDEN_ONSET)
            )
            start = max(start - round(_HIDDEN_ONSET_SECONDS * rate), 0)
        starts.append(start)
    room = replace(room, channels=channels)
    return Inpainted(room, samples, missing, has_floor, starts)


def conditional_mean(
    basis: BandBasis, variance: Array, samples: Array, missing: Array
) -> Array:
    """Return the mean of the missing samples, given the others.

    ``variance`` is that of the coefficients. The covariance of the gaps
    inverts their precision except near the edges, so it preconditions well.
    """
    # The tails of the basis functions must not count as observations.
    variance = variance + 1e-10 * variance.max()

    def within_gaps(weights: Array) -> LinearOperator:
        def apply(values: Array) -> Array:
            full = np.zeros(missing.size)
            full[missing] = values
            return np.asarray(filtered(weights, full)[missing])

        return LinearOperator((missing.sum(),) * 2, apply, dtype=float)

    def filtered(weights: Array, values: Array) -> Array:
        return basis.synthesise(weights * basis.analyse(values))

    pull = filtered(1 / variance, np.where(missing, 0, samples))[missing]
    mean, _ = cg(
        within_gaps(1 / variance),
        -pull,
        rtol=1e-5,
        maxiter=_MAX_ITERATIONS,
        M=within_gaps(variance),
    )
    return np.asarray(mean)
