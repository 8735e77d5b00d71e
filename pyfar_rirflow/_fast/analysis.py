"""From noisy responses to their `Room`: tidy, transform, fit, inspect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast import plausibility
from pyfar_rirflow._fast.basis import BandBasis
from pyfar_rirflow._fast.blocks import TINY_POWER, measure_blocks
from pyfar_rirflow._fast.decay import NOISE, Decay
from pyfar_rirflow._fast.excess import find_excess
from pyfar_rirflow._fast.extent import Extent, find_extent
from pyfar_rirflow._fast.fit import fit_decay
from pyfar_rirflow._fast.noise import KnownNoise, floor_end_times
from pyfar_rirflow._fast.room import Channel, Room
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.tones import Tones, find_tones


def analyse_room(
    samples: Array,
    basis: BandBasis,
    settings: Fast,
    noise: Sequence[KnownNoise] | None = None,
    *,
    noise_colour: Array | None = None,
    present: Array | None = None,
    observed: Array | None = None,
    assumed_noise: Array | None = None,
    observed_until: Array | None = None,
) -> Room:
    """Fit a group of channels, none of which is all zeros.

    Parameters
    ----------
    noise_colour
        The band variances of the noise if it was white when recorded.
    present, observed
        Which samples and which coefficients of each channel may be used.
    assumed_noise
        Band variances to hold each channel's noise at, relative to its peak.
    observed_until
        Per band, the sample from which there is no measurement.
    """
    scales = np.maximum(samples.max(axis=1), -samples.min(axis=1))
    coefficients = np.empty((len(samples), basis.size))
    extents, tones = [], []
    for index, (row, scale) in enumerate(zip(samples, scales, strict=True)):
        usable = None if present is None else present[index]
        tidied, extent, steady = _tidy(
            row / scale, usable, basis.sampling_rate
        )
        coefficients[index] = basis.analyse(tidied)
        extents.append(extent)
        tones.append(steady)

    if observed is not None:
        coefficients *= observed
    if observed_until is None:
        observed_until = np.full(basis.n_bands, np.inf)
    blocks = measure_blocks(
        basis, coefficients, extents, observed, observed_until
    )
    floor_ends = floor_end_times(blocks)
    blocks = blocks.before(floor_ends)
    told = [
        _noise_besides_tones(noise[i].scaled(scales[i] ** -2), tones[i])
        if noise
        else None
        for i in range(len(samples))
    ]
    colour = np.ones(basis.n_bands) if noise_colour is None else noise_colour
    expected, spread = zip(
        *(
            _expected_noise(known, extent, colour)
            for known, extent in zip(told, extents, strict=True)
        ),
        strict=True,
    )
    if assumed_noise is not None:
        expected, spread = assumed_noise, np.full(assumed_noise.shape, 0.1)
    fit = fit_decay(
        blocks, basis.centres, settings, np.array(expected), np.array(spread)
    )

    channels = []
    for index, (extent, known) in enumerate(zip(extents, told, strict=True)):
        decay = fit.decay[index]
        end = blocks.end_time[index, :, None]
        has_floor = decay.variance(end)[:, 0] < 3 * decay.noise
        excess = find_excess(basis, coefficients[index], decay, extent)
        until = np.minimum(
            observed_until,
            extent.onset + basis.sampling_rate * floor_ends[index],
        )
        is_cut = extent.trusted < basis.n_samples - 0.001 * basis.sampling_rate
        if extent.rounding_noise or (is_cut and has_floor.mean() > 0.5):
            until = np.minimum(until, extent.trusted)
        doubts = plausibility.doubts(
            basis, samples[index] / scales[index], extent, excess, fit, index
        )
        if plausibility.NO_DECAY in doubts:
            has_floor[:], until = False, np.full(basis.n_bands, np.inf)
            extent = replace(extent, start=0)
            coefficients[index] = basis.analyse(samples[index] / scales[index])
        elif known:
            doubts += _impose_noise(decay, known, has_floor, basis)
            has_floor[:] = known.power > 0
        channels.append(
            Channel(
                scales[index],
                extent,
                tones[index],
                excess,
                plausibility.NO_DECAY not in doubts,
                has_floor,
                until,
                doubts,
            )
        )
    return Room(basis, coefficients, channels, fit, observed)


def _tidy(
    samples: Array, present: Array | None, sampling_rate: float
) -> tuple[Array, Extent, Tones]:
    """Take out the offset, the hum and the lead-in, in place."""
    extent = find_extent(samples, sampling_rate)
    tones = find_tones(samples, extent, present, sampling_rate)
    if tones != Tones():
        # Zero padding holds no hum.
        waveform = tones.waveform(samples.size)
        waveform[: int((samples != 0).argmax())] = waveform[extent.stop :] = 0
        samples -= waveform
    if tones.sinusoids:  # which may have hidden the onset
        again = find_extent(samples, sampling_rate)
        trusted = max(extent.trusted, again.onset)
        extent = replace(
            extent, start=again.start, onset=again.onset, trusted=trusted
        )
    samples[: extent.start] *= extent.lead_in_gate(sampling_rate)
    return samples, extent, tones


def _noise_besides_tones(known: KnownNoise, tones: Tones) -> KnownNoise:
    if known.has_colour or not known.power.all():
        return known
    return known.scaled(max(1 - tones.power / known.power.mean(), 0.01))


def _expected_noise(
    known: KnownNoise | None, extent: Extent, colour: Array
) -> tuple[Array, Array]:
    """Return band variances, and how far off their logarithms may be."""
    ones = np.ones_like(colour)
    if known and known.power.all():
        return known.power + TINY_POWER, ones * (1 if known.has_colour else 2)
    if extent.rounding_noise:
        return ones * extent.rounding_noise, ones
    return colour, ones * np.inf


def _impose_noise(
    decay: Decay, known: KnownNoise, has_floor: Array, basis: BandBasis
) -> tuple[str, ...]:
    """Give the fit the user's noise level; the fitted colour stays."""
    if not known.power.all():
        return ()
    ratio = np.average(decay.noise / known.power, weights=basis.widths)
    decay.parameters[:, NOISE] -= np.log(ratio)
    if 1 / 4 < ratio < 4 or (ratio > 1 and not has_floor.any()):
        return ()
    return (
        plausibility.NOISE_TOO_LOW
        if ratio > 1
        else plausibility.NOISE_TOO_HIGH,
    )
