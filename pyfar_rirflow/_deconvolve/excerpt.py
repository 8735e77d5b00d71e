"""Choose the excerpt of a recording that is worth deconvolving.

A recorder may run for minutes around a playback, and an editor may add digital
silence. Neither says anything of the room, so both are cut out before the
first step of the pipeline. Its time and memory then follow the playbacks.

    recording   000......##.................##..........000
    excerpt            ..##....           ..##......

An ordinary recording is not searched, and its excerpt is the whole of it. What
is cut before a response comes back as zeros, so the result keeps its delay.

All positions and lengths are in samples. A *lag* is the time from a sample of
the excitation to its sound in the recording.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from pyfar_rirflow._deconvolve.excitation import SHORTEST_PERIOD_SECONDS
from pyfar_rirflow._deconvolve.synchronise import RESPONSE_LEAD_IN_SECONDS
from pyfar_rirflow._dsp.onset import FRAME_SECONDS, frame_powers
from pyfar_rirflow._dsp.spans import runs_of, sounding_part
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._takes.pieces import moving_mean
from pyfar_rirflow._takes.playbacks import (
    SILENT_EXCITATION_SHARE,
    playback_starts,
)

# The constants are chosen by hand, with the reasons that they name.

# A recording that outlasts the excitation's sound by more than this is long.
# So is a pause within the excitation.
_MOST_SPARE_SECONDS = 10
# This much noise is kept before a playback, and this much after its decay or
# its last echo.
_NOISE_BEFORE_SECONDS = 2
_NOISE_AFTER_SECONDS = 4
# A shorter idle stretch is not worth a cut.
_SHORTEST_CUT_SECONDS = 3
# The noise is cross-faded at a cut, where a step would be taken for a click.
_CUT_FADE_SECONDS = 0.02
# Digital silence that reaches further into a playback hides its beginning.
# Less may be a fade-in that was rounded to zero.
_ROUNDED_FADE_SECONDS = 0.05
# An excitation pauses under this share of its greatest power (-50 dB).
_PAUSE_POWER_SHARE = 1e-5

# The search takes blocks of this many lengths of the excitation, or this time.
_SEARCH_BLOCK_LENGTHS = 3
_SEARCH_BLOCK_SECONDS = 10
# The noise's spectrum is the median over this many pieces of this length.
_N_WHITENING_PIECES = 64
_WHITENING_SECONDS = 0.1
# The search filter levels a spectrum down to this share of its peak power.
_WHITENING_RANGE = 1e-5
# A playback has at least this share of the strongest one's power (-30 dB).
# Weaker ones are never averaged with it.
_FAINTEST_PLAYBACK_SHARE = 1e-3
# A response peaks within this time of its start, and levels are averaged over
# this time.
_ENVELOPE_REACH_SECONDS = 0.5
# A frame stands out if it has this many times its background's power (12 dB).
_ENVELOPE_RISE = 16
# A decay is followed down to this many times the floor, or to this share of
# its peak (-90 dB).
_ENVELOPE_END_OVER_FLOOR = 2
_ENVELOPE_END_SHARE = 1e-9
# The bass decays more slowly than the envelope, and goes on under the noise.
_DECAY_RESERVE = 2
# An echo comes within this time, in which sound travels 5 km.
_LATEST_ECHO_SECONDS = 15


@dataclass(frozen=True)
class Excerpt:
    """Which samples of the recording and of the excitation are used.

    Attributes
    ----------
    spans, excitation_spans
        The start and the stop of each part, (span, 2).
    sound_start
        The sample of the whole excitation at which it begins to sound.
    """

    spans: Array
    excitation_spans: Array
    sampling_rate: float
    sound_start: int = 0

    @property
    def delay(self) -> int:
        """How much earlier the first response lies in the excerpt."""
        return int(self.spans[0, 0] - self.excitation_spans[0, 0])

    def delay_at(self, lag: int) -> int:
        """Return how much later a response at this lag of the excerpt was."""
        sample = lag + self.sound_start - self.excitation_spans[0, 0]
        return int(self.cut_before(sample) - self.excitation_spans[0, 0])

    def cut_before(self, sample: float) -> int:
        """Return how much was cut before a sample of the excerpt."""
        lengths = np.diff(self.spans)[:, 0]
        ends = np.cumsum(lengths)
        span = np.searchsorted(ends[:-1], sample, side="right")
        return int(self.spans[span, 1] - ends[span])

    def of_recording(self, samples: Array) -> Array:
        """Cut a recording, (..., sample)."""
        return self._joined(samples, self.spans)

    def of_excitation(self, samples: Array) -> Array:
        """Cut an excitation, (..., sample)."""
        return self._joined(samples, self.excitation_spans)

    def _joined(self, samples: Array, spans: Array) -> Array:
        """Join spans, (span, 2), of samples, (..., sample)."""
        parts = [samples[..., start:stop] for start, stop in spans]
        if len(parts) == 1:
            return parts[0]
        size = round(_CUT_FADE_SECONDS * self.sampling_rate)
        for index, stop in enumerate(spans[:-1, 1], start=1):
            part = parts[index].copy()
            step = samples[..., stop : stop + size] - part[..., :size]
            part[..., :size] += step * np.linspace(1, 0, size)
            parts[index] = part
        return np.concatenate(parts, axis=-1)


@dataclass(frozen=True)
class _Lags:
    """Where the response to one playback lies.

    Attributes
    ----------
    first, last
        It lies between these lags, with all its smear and its echoes.
    onset, peak
        The lags at which it begins, and at which it is strongest.
    is_certain
        False if this is only the best guess.
    """

    first: int
    onset: int
    peak: int
    last: int
    is_certain: bool


def find_excerpt(
    samples: Array,
    excitations: Array,
    excitation_of: Array,
    rate: float,
    n_samples: int | None,
) -> Excerpt:
    """Return the one excerpt of all channels of a recording.

    ``samples`` is (channel, sample), ``excitations`` is (excitation, sample),
    and ``excitation_of`` is each channel's index into them. ``n_samples`` is
    the length of the result with its delay, if the user gave it.
    """
    n_recorded = samples.shape[1]
    n_played = excitations.shape[1]
    whole = Excerpt(
        np.array([[0, n_recorded]]), np.array([[0, n_played]]), rate
    )
    heard = _without_silence(samples, rate)
    n_heard = heard.stop - heard.start
    most_spare = _MOST_SPARE_SECONDS * rate
    if n_heard == n_recorded <= most_spare or not samples.any():
        return whole

    # A loopback pauses when the recording does, so both can be cut alike.
    bursts = _bursts(excitations, rate)
    is_loopback = len(bursts) > 1 and n_played == n_recorded
    if not is_loopback:
        bursts = np.array([[bursts[0, 0], bursts[-1, 1]]])
    is_long = n_heard - np.diff(bursts).sum() > most_spare
    if n_heard == n_recorded and not is_long:
        return whole

    found = _find_lags(
        samples, heard, excitations, excitation_of, rate, is_loopback
    )
    if is_loopback:
        found = found[:1]
        if abs(found[0].onset) > _NOISE_BEFORE_SECONDS * rate:
            return whole
    start, delay = _start_after_silence(
        heard.start, found[0].onset, excitations, bursts[0, 0], rate
    )
    stop = _stop_before_silence(
        heard.stop, found[-1].peak, excitations, bursts[-1, 1], rate
    )
    # The pipeline needs some samples even of a recording that is one click.
    shortest = round(RESPONSE_LEAD_IN_SECONDS * rate)
    spans = np.array([[start, min(max(stop, start + shortest), n_recorded)]])
    if is_long:
        spans = _busy_spans(spans[0], found, bursts, rate, n_samples)
    if spans[0, 0] > start:
        earliest = min(lags.first for lags in found)
        delay = max(earliest - round(_NOISE_BEFORE_SECONDS * rate), 0)

    if is_loopback:
        played = spans - delay
    else:
        played = _played_span(excitations, spans, delay, bursts[0, 1], rate)
    return Excerpt(spans, played, rate, int(bursts[0, 0]))


def _without_silence(samples: Array, rate: float) -> slice:
    """Return the part of (channel, sample) between its digital silences.

    Zeros are no silence unless they outlast the lead-in of a response.
    """
    n_samples = samples.shape[1]
    size = round(RESPONSE_LEAD_IN_SECONDS * rate)
    begins_silent = not samples[:, :size].any()
    ends_silent = not samples[:, -size:].any()
    if not (begins_silent or ends_silent):
        return slice(0, n_samples)
    sounding = sounding_part(np.asarray(samples.any(axis=0)))
    return slice(
        min(sounding.start, n_samples - size) if begins_silent else 0,
        sounding.stop if ends_silent else n_samples,
    )


def _bursts(excitations: Array, rate: float) -> Array:
    """Return the sounds between long pauses, (burst, 2), of any excitation.

    ``excitations`` is (excitation, sample).
    """
    n_played = excitations.shape[1]
    size = round(FRAME_SECONDS * rate)
    is_active = np.zeros(n_played // size + 1, bool)
    for samples in excitations:
        # The median of some samples is the DC offset of a loopback.
        offset = np.median(samples[::size]) if n_played > rate else 0
        centred = np.zeros(is_active.size * size)
        np.subtract(samples, offset, out=centred[:n_played])
        power = frame_powers(centred, size)
        is_active |= power >= _PAUSE_POWER_SHARE * power.max()
    runs = np.minimum(size * runs_of(is_active), n_played)
    return _merged(runs, _MOST_SPARE_SECONDS * rate)


def _merged(spans: Array, shortest_gap: float) -> Array:
    """Sort spans, (span, 2), and join those that overlap or nearly do."""
    starts = np.sort(spans[:, 0])
    stops = np.sort(spans[:, 1])
    is_gap = starts[1:] - stops[:-1] >= shortest_gap
    return np.column_stack(
        [starts[np.append(True, is_gap)], stops[np.append(is_gap, True)]]
    )


def _start_after_silence(
    n_silent: int, lag: int, excitations: Array, sound_start: int, rate: float
) -> tuple[int, int]:
    """Return where the excerpt starts, and the delay that this takes off.

    The recording begins with ``n_silent`` zeros, and its first response has
    the ``lag``. Without noise, those zeros reach up to the response. It keeps
    its lead-in then, and the excitation loses its own zeros as well.
    """
    if n_silent > lag + sound_start + _ROUNDED_FADE_SECONDS * rate:
        return n_silent, n_silent
    delay = max(lag - round(RESPONSE_LEAD_IN_SECONDS * rate), 0)
    n_unplayed = int(excitations.any(axis=0).argmax())
    start = min(n_silent, delay + n_unplayed)
    return start, min(start, delay)


def _stop_before_silence(
    silent_from: int,
    lag: int,
    excitations: Array,
    sound_stop: int,
    rate: float,
) -> int:
    """Return where the excerpt stops, if its last response peaks at ``lag``.

    A digital loopback falls silent with the excitation. It keeps some zeros,
    in which the division rings.
    """
    ending = np.abs(excitations[:, :sound_stop][:, -round(rate) :]).max(axis=0)
    n_faded = ending.size - sounding_part(ending, SILENT_EXCITATION_SHARE).stop
    # The lag and the stop are each known to one frame.
    if silent_from < lag + sound_stop - n_faded - 2 * FRAME_SECONDS * rate:
        return silent_from
    n_ringing = round(RESPONSE_LEAD_IN_SECONDS * rate)
    return max(silent_from, lag + sound_stop + n_ringing)


def _busy_spans(
    limits: Array,
    found: list[_Lags],
    bursts: Array,
    rate: float,
    n_samples: int | None,
) -> Array:
    """Return the playbacks with some noise around them, (span, 2).

    They lie within ``limits``, (2,). ``bursts`` is (burst, 2).
    """
    before = round(_NOISE_BEFORE_SECONDS * rate)
    after = round(_NOISE_AFTER_SECONDS * rate)
    n_asked = (n_samples or 0) - found[0].onset
    reaches = [
        (x.first - before, max(x.last + after, x.onset + n_asked))
        for x in found
    ]
    spans = np.concatenate([bursts + reach for reach in reaches])
    if len(spans) > 1:
        # A take lasts until the next playback, and the last one as long.
        n_early = max(x.onset - x.first for x in found)
        spans[spans[:, 1].argmax(), 1] += before + n_early
    # An empty span at each limit keeps a short idle stretch there.
    spans = np.vstack([spans.clip(*limits), np.column_stack([limits, limits])])
    spans = _merged(spans, _SHORTEST_CUT_SECONDS * rate)
    return spans[spans[:, 1] > spans[:, 0]]


def _played_span(
    excitations: Array, spans: Array, delay: int, sound_stop: int, rate: float
) -> Array:
    """Return the part of the excitations that the spans need, (1, 2).

    ``excitations`` is (excitation, sample), and ``spans`` is (span, 2). An
    idle end is cut where it outlasts the excerpt.
    """
    start = spans[0, 0] - delay
    zeros_from = sounding_part(np.asarray(excitations.any(axis=0))).stop
    needed = min(sound_stop + round(_NOISE_BEFORE_SECONDS * rate), zeros_from)
    stop = max(start + np.diff(spans).sum(), needed)
    return np.array([[start, min(stop, excitations.shape[1])]])


def _find_lags(
    samples: Array,
    heard: slice,
    excitations: Array,
    excitation_of: Array,
    rate: float,
    is_loopback: bool,
) -> list[_Lags]:
    """Return the playbacks of all channels, in the order of time.

    The arrays are those of `find_excerpt`, and only the part ``heard`` is
    searched. Of a loopback, the first burst is sought.
    """
    found: list[_Lags] = []
    for index in np.unique(excitation_of):
        bursts = _bursts(excitations[index][None], rate)
        first = bursts[0, 0]
        last = bursts[0 if is_loopback else -1, 1]
        sound = excitations[index, first:last]
        for channel in np.flatnonzero(excitation_of == index):
            recorded = samples[channel, heard]
            if recorded.any():
                search = _PlaybackSearch(recorded, sound, rate)
                found += search.lags(heard.start - first)
    # Of the guesses, the first is enough to have the cause named.
    certain = [lags for lags in found if lags.is_certain]
    return sorted(certain or found[:1], key=lambda lags: lags.onset)


class _PlaybackSearch:
    """The search for a sound in one channel; both arrays are (sample,).

    A matched filter gives the envelope of the whole channel, block by block.
    It turns a click into something like a decay, too. So the strong blocks are
    searched as `split` searches, which tells the two apart but takes longer.
    """

    def __init__(self, recorded: Array, sound: Array, rate: float) -> None:
        self._recorded = recorded
        self._sound = sound
        self._rate = rate
        self._frame = round(FRAME_SECONDS * rate)
        self._reach = round(_ENVELOPE_REACH_SECONDS / FRAME_SECONDS)
        # The frames begin this early, for a recorder that started late.
        self._n_sound_frames = -(-sound.size // self._frame)
        self._n_block_frames = max(
            _SEARCH_BLOCK_LENGTHS * self._n_sound_frames,
            round(_SEARCH_BLOCK_SECONDS / FRAME_SECONDS),
        )
        self._power = self._envelope()
        self._floor = np.median(self._power)

    def lags(self, offset: int) -> list[_Lags]:
        """Return the playbacks or else a guess, with ``offset`` added."""
        onsets = self._onsets()
        is_certain = bool(onsets)
        onsets = onsets or [int(self._power.argmax())]
        peaks = list(map(self._peak_after, onsets))
        # The strongest playback shows best how long the response lasts.
        strongest = peaks[self._power[peaks].argmax()]
        later = [x for x in onsets if x > strongest + self._reach]
        length = self._response_frames(strongest, later)
        found = []
        for onset, peak in zip(onsets, peaks, strict=True):
            # What stands out before the peak is kept too: harmonics, the
            # side lobes of noise, and the smear of a wrong sampling rate.
            earliest = max(peak - self._n_sound_frames, 0)
            least = min(_ENVELOPE_RISE * self._floor, self._power[peak])
            first = earliest + int(np.argmax(self._power[earliest:] >= least))
            last = peak + length
            if not is_certain:
                # It may have been played at half the rate.
                first = earliest - self._n_sound_frames
                last += self._n_sound_frames
            frames = min(first, onset), onset, peak, last
            first, onset, peak, last = (
                self._sample(x) + offset for x in frames
            )
            found.append(_Lags(first, onset, peak, last, is_certain))
        return found

    def _sample(self, frame: int) -> int:
        """Return the sample at which a frame of the envelope begins."""
        return int(frame - self._n_sound_frames) * self._frame

    def _peak_after(self, onset: int) -> int:
        """Return the frame of the peak, given that of the onset."""
        return onset + int(self._power[onset:][: self._reach].argmax())

    def _envelope(self) -> Array:
        """Return the power of the matched filter's output, (frame,)."""
        margin = round(_WHITENING_SECONDS * self._rate)
        kernel = self._whitened(np.pad(self._sound, margin))
        n_frames = self._n_sound_frames + self._recorded.size // self._frame
        n_block = min(self._n_block_frames, n_frames)
        size = n_block * self._frame
        n_fft = fft.next_fast_len(size + kernel.size, real=True)
        matched = fft.rfft(kernel, n_fft).conj()
        offset = self._recorded.mean()
        powers = []
        for frame in range(0, n_frames, n_block):
            start = self._sample(frame) - margin
            part = self._recorded[max(start, 0) : start + n_fft]
            block = np.pad(part - offset, (max(-start, 0), 0))
            output = fft.irfft(fft.rfft(block, n_fft) * matched, n_fft)
            powers.append(frame_powers(output[:size], self._frame))
        return np.concatenate(powers)[:n_frames]

    def _whitened(self, sound: Array) -> Array:
        """Return a sound, (sample,), whose matched filter whitens the noise.

        Rumble would otherwise outweigh the bands that hold the response.
        """
        recorded = self._recorded
        size = min(round(_WHITENING_SECONDS * self._rate), recorded.size)
        starts = np.linspace(0, recorded.size - size, _N_WHITENING_PIECES)
        pieces = recorded[starts.astype(int)[:, None] + np.arange(size)]
        hz, powers = signal.periodogram(pieces, self._rate, "hann")
        n_fft = fft.next_fast_len(sound.size, real=True)
        spectrum = fft.rfft(sound, n_fft)
        frequencies = fft.rfftfreq(n_fft, 1 / self._rate)
        noise = np.interp(frequencies, hz, np.median(powers, axis=0))
        for power in (np.abs(spectrum) ** 2, noise):
            if power.any():
                spectrum /= np.sqrt(power + _WHITENING_RANGE * power.max())
        return fft.irfft(spectrum, n_fft)

    def _onsets(self) -> list[int]:
        """Return the frames at which playbacks begin, the earliest first."""
        starts = np.arange(0, self._power.size, self._n_block_frames)
        heights = np.maximum.reduceat(self._power, starts)
        strengths: dict[int, float] = {}
        least = 0.0
        for block in np.argsort(-heights):
            if heights[block] <= least:
                break
            for onset in self._onsets_in_block(starts[block]):
                strengths[onset] = self._power[self._peak_after(onset)]
                least = max(least, _FAINTEST_PLAYBACK_SHARE * strengths[onset])
        return sorted(x for x in strengths if strengths[x] >= least)

    def _onsets_in_block(self, first: int) -> list[int]:
        """Return the frames of the onsets in the block from this frame on."""
        last = first + self._n_block_frames
        if self._sound.size < SHORTEST_PERIOD_SECONDS * self._rate:
            # So short a sound cannot be told from a click.
            peak = first + int(self._power[first:last].argmax())
            is_clear = self._power[peak] > _ENVELOPE_RISE * self._floor
            return [peak] if is_clear else []
        # The blocks overlap, so that no playback is lost at their border.
        earliest = max(first - self._reach, 0)
        last = min(last + self._reach, self._power.size)
        start = max(self._sample(earliest - self._n_sound_frames), 0)
        stop = self._sample(last + 2 * self._n_sound_frames)
        part = self._recorded[None, start:stop]
        onsets = [
            (start + sample) // self._frame + self._n_sound_frames
            for sample in playback_starts(part, self._sound, self._rate)
        ]
        return [onset for onset in onsets if earliest <= onset < last]

    def _response_frames(self, peak: int, later: list[int]) -> int:
        """Return for how many frames the response lasts after its ``peak``.

        ``later`` has the frames at which further playbacks begin.
        """
        reach = self._reach
        # The filter spreads noise or music to both sides of its peak. So the
        # level before the peak is part of the floor.
        before = self._power[max(peak - 2 * reach, 0) : peak + 1]
        floor = max(self._floor, np.median(before))
        end = max(
            _ENVELOPE_END_OVER_FLOOR * floor,
            _ENVELOPE_END_SHARE * self._power[peak],
        )
        stop = later[0] - self._n_sound_frames if later else self._power.size
        power = self._power[peak : max(stop, peak + 1)]
        levels = frame_powers(np.sqrt(power), reach)
        n_decay = reach * int(np.append(levels <= end, True).argmax())

        power = power[: round(_LATEST_ECHO_SECONDS / FRAME_SECONDS)]
        background = np.maximum(moving_mean(power, -reach, -1), end / 2)
        echoes = np.flatnonzero(power > _ENVELOPE_RISE * background)
        return max(_DECAY_RESERVE * n_decay, int(echoes.max(initial=0)))
