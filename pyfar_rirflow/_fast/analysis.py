"""From noisy responses to their `Room`: tidy, transform, fit, inspect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.blocks import measure_blocks
from pyfar_rirflow._fast.fitting.decay import NOISE
from pyfar_rirflow._fast.fitting.fit import DecayFit, fit_decay
from pyfar_rirflow._fast.fitting.noise import (
    KnownNoise,
    expected_noise,
    floor_end_times,
)
from pyfar_rirflow._fast.inspection import plausibility
from pyfar_rirflow._fast.inspection.excess import find_excess
from pyfar_rirflow._fast.posterior.room import Channel, Room
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.tidying.extent import (
    Extent,
    clear_lead_in,
    find_extent,
)
from pyfar_rirflow._fast.tidying.rounding import undo_rounding
from pyfar_rirflow._fast.tidying.tones import Tones, find_tones
from pyfar_rirflow._fast.transform.basis import BandBasis


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What an inverse problem knows about its noisy responses.

    Attributes
    ----------
    noise
        What the user gave for each channel.
    measurements
        A label per channel; only channels of one label may be related.
    noise_colour
        The band variances of noise that was white when it was recorded.
    assumed_noise
        Band variances to hold each channel's noise at.
    present, observed
        Which samples and which coefficients of each channel may be used.
    observed_until
        Per band, the sample from which there is no measurement.
    """

    noise: Sequence[KnownNoise] | None = None
    measurements: Array | int = 0
    noise_colour: Array | float = 1.0
    assumed_noise: Array | None = None
    present: Array | None = None
    observed: Array | None = None
    observed_until: Array | float = np.inf


@dataclass(frozen=True)
class _Tidied:
    """What was found in a channel before the fit."""

    scale: float
    extent: Extent
    tones: Tones
    noise: KnownNoise | None

    @property
    def is_told_clean(self) -> bool:
        return self.noise is not None and not self.noise.power.any()


def analyse_room(
    samples: Array, basis: BandBasis, settings: Fast, conditions: Conditions
) -> Room:
    """Fit a group of channels."""
    coefficients, found = np.empty((len(samples), basis.size)), []
    for index, row in enumerate(samples):
        tidy, tidied = _tidy(row, index, conditions, basis.sampling_rate)
        coefficients[index] = basis.analyse(tidy)
        found.append(tidied)

    until = np.full(basis.n_bands, conditions.observed_until)
    extents = [tidied.extent for tidied in found]
    blocks = measure_blocks(
        basis, coefficients, extents, conditions.observed, until
    )
    if conditions.observed is not None:
        coefficients *= conditions.observed
    floor_ends = floor_end_times(blocks)
    labels = np.full(len(samples), conditions.measurements)
    together = labels == labels[:, None]
    fit = fit_decay(
        blocks.before(floor_ends),
        basis.centres,
        settings,
        together,
        # A floor tilted by a fade or by rounding would pass for a slope.
        np.array(
            [
                not (extent.fades_early or extent.rounding_noise)
                for extent in extents
            ]
        ),
        *_noise_prior(found, conditions, basis.n_bands),
    )

    channels = []
    for index, tidied in enumerate(found):
        ends = tidied.extent.onset + basis.sampling_rate * floor_ends[index]
        scaled = samples[index] / tidied.scale
        channel = _inspect(
            basis,
            scaled,
            coefficients[index],
            tidied,
            fit,
            index,
            np.minimum(until, ends),
        )
        if not channel.has_decay or tidied.is_told_clean:  # it stays as it is
            coefficients[index] = basis.analyse(scaled)
        channels.append(channel)
    return Room(
        basis, coefficients, channels, fit, together, conditions.observed
    )


def _tidy(
    samples: Array, index: int, conditions: Conditions, sampling_rate: float
) -> tuple[Array, _Tidied]:
    """Scale to a peak of 1; take out the offset, the hum and the lead-in."""
    scale = max(samples.max(), -samples.min()) or 1.0
    samples = samples / scale
    extent = find_extent(samples, sampling_rate)
    extent = undo_rounding(samples, extent, sampling_rate)
    present = None if conditions.present is None else conditions.present[index]
    tones = find_tones(samples, extent, present, sampling_rate)
    if tones != Tones():
        # Zero padding holds no hum.
        sounding = slice(int((samples != 0).argmax()), extent.stop)
        samples[sounding] -= tones.waveform(samples.size)[sounding]
    if tones.sinusoids:  # which may have hidden the onset
        again = find_extent(samples, sampling_rate)
        trusted = max(extent.trusted, again.onset)
        extent = replace(
            again, trusted=trusted, rounding_noise=extent.rounding_noise
        )
    clear_lead_in(samples, extent, sampling_rate)
    noise = None
    if conditions.noise:
        noise = conditions.noise[index].scaled(scale**-2).besides(tones.power)
    return samples, _Tidied(scale, extent, tones, noise)


def _noise_prior(
    found: Sequence[_Tidied], conditions: Conditions, n_bands: int
) -> tuple[Array, Array]:
    """Return band variances, and how far off their logarithms may be."""
    if (assumed := conditions.assumed_noise) is not None:
        scales = np.array([[tidied.scale] for tidied in found])
        return assumed / scales**2, np.full(assumed.shape, 0.1)
    colour = np.full(n_bands, conditions.noise_colour)
    priors = [expected_noise(x.noise, x.extent, colour) for x in found]
    expected, spread = np.swapaxes(priors, 0, 1)
    return expected, spread


def _inspect(
    basis: BandBasis,
    samples: Array,
    coefficients: Array,
    tidied: _Tidied,
    fit: DecayFit,
    index: int,
    until: Array,
) -> Channel:
    """Decide, from a channel's fit, what of it is to be replaced."""
    extent, decay = tidied.extent, fit.decay[index]
    end = fit.objective.blocks.end_time[index]
    has_floor = (decay.variance_at(end) < 3 * decay.noise) & (end > 0)
    excess = find_excess(basis, coefficients, decay, extent)
    # A fade or padding continues the decay only where it hides a floor.
    is_cut = extent.trusted < basis.n_samples - 0.001 * basis.sampling_rate
    if extent.rounding_noise or (is_cut and has_floor.mean() > 0.25):
        until = np.minimum(until, extent.trusted)

    doubts = plausibility.doubts(
        basis,
        samples,
        extent,
        tidied.tones,
        excess,
        fit.objective.blocks,
        index,
    )
    has_decay = plausibility.NO_DECAY not in doubts
    if not has_decay or tidied.is_told_clean:
        has_floor[:], until = False, np.full(basis.n_bands, np.inf)
        extent = replace(extent, start=0)
    elif tidied.noise:
        # The user's level holds; the fitted colour stays.
        ratio = np.average(
            decay.noise / tidied.noise.power, weights=basis.widths
        )
        decay.parameters[:, NOISE] -= np.log(ratio)
        doubts += plausibility.noise_doubts(ratio, has_floor)
        has_floor[:] = True
    return Channel(
        tidied.scale,
        extent,
        tidied.tones,
        excess,
        has_decay,
        has_floor,
        until,
        doubts,
    )
