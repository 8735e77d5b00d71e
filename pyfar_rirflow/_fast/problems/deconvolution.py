"""Deconvolution: undo the excitation, and what is left is denoising."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import MAIN, SIXTY_DB
from pyfar_rirflow._fast.fitting.noise import known_noise
from pyfar_rirflow._fast.inspection import plausibility
from pyfar_rirflow._fast.posterior.room import Channel
from pyfar_rirflow._fast.problems.declipping import declip_sweep
from pyfar_rirflow._fast.problems.denoising import Denoised
from pyfar_rirflow._fast.problems.disturbances import (
    clean_broadband,
    clean_sweep,
)
from pyfar_rirflow._fast.problems.excitation import Excitation
from pyfar_rirflow._fast.problems.measurement import Measurement
from pyfar_rirflow._fast.problems.repetitions import (
    own_period,
    repeated,
    repetition_lags,
)
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.tidying.extent import frame_powers
from pyfar_rirflow._fast.transform.basis import band_basis

_NOT_CONTAINED = (
    "The recording does not seem to contain the excitation. Check that "
    "the two are not swapped, that both belong to one measurement, and that "
    "the recording starts first."
)
_TOO_SHORT = (
    "The response arrives after the requested length. Raise n_samples, or "
    "leave it out to have it found."
)
_STOPS_EARLY = (
    "The recording stops before the excitation has ended, so the last "
    "frequencies are missing from the response. Record for longer."
)
_TOO_CLIPPED = (
    "Nearly all of the recording is clipped, so the level and the decay of "
    "the result are guesses. Record again with less gain."
)
_MOST_CLIPPED = 0.85  # of the excitation's length
_SHORTEST_FIT_SECONDS, _SHORTEST_RESULT_SECONDS = 0.25, 0.02


@dataclass(frozen=True)
class Setup:
    """What all channels of a deconvolution have in common."""

    sampling_rate: float
    frequency_range: tuple[float, float] | None
    settings: Fast

    def measurement(
        self, recordings: Array, played: Array, n_samples: int
    ) -> tuple[Measurement, Array, float]:
        """Return the model, the plain division, and the repetition period."""
        n_recorded = recordings.shape[1]
        shortest = min(_SHORTEST_FIT_SECONDS * self.sampling_rate, n_recorded)
        basis = band_basis(max(n_samples, round(shortest)), self.sampling_rate)

        def prepare(samples: Array) -> tuple[Excitation, Array]:
            length = max(n_recorded, samples.size + basis.n_samples - 1)
            excitation = Excitation(
                samples,
                self.sampling_rate,
                fft.next_fast_len(length, real=True),
                self.frequency_range,
            )
            return excitation, excitation.divide(recordings)

        excitation, divided = prepare(played)
        duration, period = np.ptp(excitation.span), np.inf
        if not excitation.is_smooth:
            period = own_period(
                excitation.spectrum, excitation.n_fft, self.sampling_rate
            )
        if n_recorded > 1.5 * duration:
            clearest = (np.ptp(divided, axis=1) / divided.std(axis=1)).argmax()
            lags = repetition_lags(
                divided[clearest, :n_recorded], duration, self.sampling_rate
            )
            if lags.size > 1:
                excitation, divided = prepare(repeated(played, lags))
                period = min(period, np.diff(lags).min())
        measurement = Measurement(excitation, basis, self.settings, n_recorded)
        return measurement, divided, period


def response_length(setup: Setup, recordings: Array, played: Array) -> int:
    """Return as much as was recorded in full, or else the whole decay."""
    n_recorded = recordings.shape[1]
    measurement, divided, period = setup.measurement(
        recordings, played, n_recorded
    )
    complete = n_recorded - measurement.excitation.span[1] + 1
    longest = n_recorded
    if period < n_recorded:
        # A period later, the division holds a ghost of the response.
        peak = np.abs(divided[:, :n_recorded]).argmax(axis=1).min()
        longest = int(min(peak + 0.98 * period, n_recorded))
        basis = band_basis(longest, setup.sampling_rate)
        measurement = replace(measurement, basis=basis)
    room = measurement.fit(divided)
    decay, rate = room.fit.decay, setup.sampling_rate
    length = max(complete, round(_SHORTEST_RESULT_SECONDS * rate))
    for channel, crossing, rates in zip(
        room.channels,
        decay.crossing_time(),
        decay.rates[..., MAIN],
        strict=True,
    ):
        is_clear = crossing * rates > 3
        if is_clear.any():
            times = crossing[is_clear], SIXTY_DB / rates[is_clear]
            spans = rate * np.quantile(times, 0.75, axis=1)
            if channel.extent.onset + spans.min() > complete:
                length = max(length, channel.extent.onset + 1.2 * spans.max())
    return int(min(length, longest))


def deconvolve(
    setup: Setup,
    recordings: Array,
    played: Array,
    n_samples: int,
    noise: Sequence[Array] | None,
    *,
    robust: bool = False,
    clipped_sides: Sequence[Array] | None = None,
) -> Denoised:
    """Solve for a group of channels that recorded one excitation.

    ``clipped_sides`` is +1 or -1 at each channel's clipped samples.
    """
    measurement, divided, _ = setup.measurement(recordings, played, n_samples)
    excitation, basis = measurement.excitation, measurement.basis
    doubts = []
    for index, recording in enumerate(recordings):
        sides = None if clipped_sides is None else clipped_sides[index]
        measurement.doubts.clear()
        response = _mended_response(measurement, recording, robust, sides)
        found = _timing_doubts(
            measurement, recording, divided[index], n_samples
        )
        doubts.append((*found, *measurement.doubts[:1]))
        if response is not None:
            divided[index, : basis.n_samples] = response[: basis.n_samples]

    room = measurement.fit(divided, known_noise(noise, basis))
    channels = [
        _with_doubts(*pair) for pair in zip(room.channels, doubts, strict=True)
    ]
    room = replace(room, channels=channels)
    noise_rms = room.noise_rms(excitation.noise_gain(basis))
    return Denoised(room, n_samples, noise_rms, excitation.taper(basis))


def _mended_response(
    measurement: Measurement,
    recording: Array,
    robust: bool,
    sides: Array | None,
) -> Array | None:
    """Return a better noisy response than plain division, if one is needed."""
    # The fit must not depend on the seed of the draws.
    rng = np.random.default_rng(0x5EED)
    if sides is not None and not sides.any():
        sides = None
    if sides is not None:
        duration = np.ptp(measurement.excitation.span)
        if np.count_nonzero(sides) > _MOST_CLIPPED * duration:
            measurement.doubts.append(_TOO_CLIPPED)
    if not measurement.excitation.is_smooth:
        if robust:
            recording = clean_broadband(measurement, recording, rng)
        usable = None if sides is None else sides == 0
        return measurement.noisy_response(recording, usable)[0]
    if sides is not None:
        mended = declip_sweep(measurement, recording, sides)
    elif robust:
        mended = clean_sweep(measurement, recording, rng)
    else:
        return None
    return measurement.excitation.divide(mended)


def _timing_doubts(
    measurement: Measurement, recording: Array, divided: Array, n_samples: int
) -> tuple[str, ...]:
    """Check that the response lies where the result will hold it."""
    excitation = measurement.excitation
    size = round(0.005 * excitation.sampling_rate)
    power = frame_powers(divided, size)
    peak = int(power.argmax())
    starts_late = peak * size > excitation.n_fft - np.ptp(excitation.span) / 2
    if starts_late or (
        not excitation.is_smooth and _runs_backwards(excitation, recording)
    ):
        return (_NOT_CONTAINED,)
    if power[: n_samples // size + 1].max() < 0.1 * power[peak]:
        is_late = peak * size < measurement.n_recorded - excitation.span[1]
        return (_TOO_SHORT if is_late else _NOT_CONTAINED,)
    overhang = peak * size + excitation.span[1] - measurement.n_recorded
    if excitation.is_smooth and overhang > 0.05 * np.ptp(excitation.span):
        return (_STOPS_EARLY,)
    return ()


def _runs_backwards(excitation: Excitation, recording: Array) -> bool:
    """Tell swapped arguments, whose correlation is a reversed decay."""
    cross = fft.rfft(recording, excitation.n_fft) * excitation.inverse
    energy = fft.irfft(np.exp(1j * np.angle(cross)), excitation.n_fft) ** 2
    energy = np.roll(energy, -energy.argmax())
    near, far = (round(s * excitation.sampling_rate) for s in (0.02, 0.2))
    return bool(energy[-far:-near].sum() > 2 * energy[near:far].sum())


def _with_doubts(channel: Channel, doubts: tuple[str, ...]) -> Channel:
    """Name the likely cause where a response does not look like one."""
    unlike = {plausibility.NO_DECAY, plausibility.NOT_A_DECAY}
    own = tuple(doubt for doubt in channel.doubts if doubt not in unlike)
    if own != channel.doubts and not {_TOO_SHORT, _NOT_CONTAINED} & {*doubts}:
        doubts = (_NOT_CONTAINED,)
    return replace(channel, doubts=(*doubts, *own))
