"""Turn a signal of an input file into a problem, as the flags say.

`for_responses`, `for_recordings` and `for_gaps` check the flags, and read the
further files that they name. That happens once, before any work. The resulting
`InputSettings` go to the workers, which add the conventions of each file with
`InputSettings.for_file`, and apply them to its signals.
"""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyfar as pf
from numpy.typing import ArrayLike

from pyfar_rirflow._api.arguments import Method
from pyfar_rirflow._api.problem import (
    Problem,
    deconvolution,
    denoising,
    inpainting,
)
from pyfar_rirflow._app.cli import terminal
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._app.files.conventions import Ambisonics, Conventions
from pyfar_rirflow._app.files.labels import read_gaps
from pyfar_rirflow._checks import counted
from pyfar_rirflow._dsp.resampling import resample
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._parameters.corrections import ChannelCorrections
from pyfar_rirflow._result.axes import JointAxis
from pyfar_rirflow._result.note import attach_note, read_note

# A response lasts under a minute, and its first 60 samples are rarely damaged.
# So limits up to this number, without a unit, were probably meant as seconds.
_GAP_LIMIT_LIKE_SECONDS = 60


@dataclass(frozen=True, kw_only=True)
class InputSettings:
    """How to take each signal of the input files.

    Attributes
    ----------
    method, noise, onset, measured_only
        As in `denoising` and ``denoise``. The onset is in seconds.
    independent_channels
        Whether each channel is a measurement of its own.
    joins_files
        Whether several files, or the signals of an archive, can be one set.
    channels
        The channels to use, if the user chose some.
    conventions, noise_conventions
        What the input file and the file of the noise say about their channels.
    components
        The ambisonic components to use, unless the user chose channels. An
        analysis has W, and a restoration has "", which stands for all.
    gaps, gap_unit
        Only for inpainting: the start and the stop of each gap, (gap, 2).
    excitation, loopback
        Only for recordings, which have one of the two: the signal that was
        played, or the channel of each recording that holds it.
    seconds
        The length of a deconvolved response, if the user gave it.
    frequency_range, threshold, robust, clipped
        As in `deconvolution`.
    """

    method: Method
    independent_channels: bool
    joins_files: bool
    noise: pf.Signal | None
    onset: float | None
    measured_only: bool
    channels: list[int] | None
    conventions: Conventions = Conventions()
    noise_conventions: Conventions = Conventions()
    components: str = ""
    gaps: ArrayLike | None = None
    gap_unit: str = "samples"
    excitation: pf.Signal | None = None
    loopback: int | None = None
    seconds: float | None = None
    frequency_range: list[float] | None = None
    threshold: float | None = None
    robust: bool = False
    clipped: bool = False

    @property
    def is_recording(self) -> bool:
        """Whether the inputs are raw recordings, and not responses."""
        return self.excitation is not None or self.loopback is not None

    @property
    def picks_components(self) -> bool:
        """Whether the channels are chosen by their ambisonic components."""
        is_ambisonic = self.conventions.ambisonics is not None
        return is_ambisonic and bool(self.components) and not self.channels

    @property
    def fast(self) -> Fast:
        """The settings of the default method, which sets and analyses use."""
        assert isinstance(self.method, Fast)
        return self.method

    def joint_axis(self, cshape: tuple[int, ...]) -> JointAxis:
        """Return the axes along which the channels of a signal are one set."""
        all_axes = tuple(range(len(cshape)))
        if self.joins_files:
            return all_axes
        if self.independent_channels:
            return None
        # Only a restoration takes all measurements of a SOFA file at once.
        is_sofa = bool(self.conventions.axes)
        return all_axes if is_sofa and not self.measured_only else -1

    def for_file(self, path: Path) -> "InputSettings":
        """Return the settings with the conventions of a file."""
        conventions = formats.read_conventions(path)
        if stored := conventions.ambisonics:
            ambisonics = stored.beside_loopback(self.loopback)
            conventions = replace(conventions, ambisonics=ambisonics)
            omni = ambisonics.order.find("W")
            if omni != stored.order.index("W") and not self.channels:
                warn(
                    f"The file's header has W in channel {self.loopback}, "
                    f"which is the loopback. Channel {omni} was taken as W."
                )
        return replace(self, conventions=conventions)

    def problem(self, signal: pf.Signal) -> Problem:
        """Return what there is to solve for a signal of a file."""
        measured = self.measured(signal)
        played = self.played(signal)
        noise = self._noise_for(signal)
        # An excitation with more axes adds them to the result.
        cshape = max(
            measured.cshape, () if played is None else played.cshape, key=len
        )
        joint_axis = self.joint_axis(cshape)
        if self.is_recording:
            n_samples = None
            if self.seconds:
                n_samples = round(self.seconds * signal.sampling_rate)
            return deconvolution(
                measured,
                played,
                n_samples,
                self.frequency_range,
                noise,
                joint_axis,
                self.threshold,
                robust=self.robust,
                clipped=self.clipped,
            )
        if self.gaps is not None:
            return inpainting(
                measured, self.gaps, self.gap_unit, noise, joint_axis
            )
        return denoising(
            measured,
            noise,
            joint_axis,
            onset=self.onset,
            measured_only=self.measured_only,
        )

    def measured(self, signal: pf.Signal) -> pf.Signal:
        """Return the channels to restore."""
        indices = self._indices(signal.cshape)
        if np.array_equal(indices, _all_indices(signal.cshape)):
            return signal
        return _with_channels(signal, indices)

    def measured_channels(self, signal: pf.Signal) -> list[int]:
        """Return the flat indices of the channels to restore."""
        return self._indices(signal.cshape).ravel().tolist()

    def corrections(self, signal: pf.Signal) -> ChannelCorrections:
        """Return the file's gains and delays of the channels to restore."""
        gains = np.ones(signal.cshape)
        if self.conventions.ambisonics:
            gains *= self.conventions.ambisonics.channel_gains
        delays = self.conventions.delays
        if delays is None:
            delays = np.zeros(signal.cshape)
        indices = self._indices(signal.cshape)
        return ChannelCorrections(gains.take(indices), delays.take(indices))

    def played(self, signal: pf.Signal) -> pf.Signal | None:
        """Return the excitation of a recording; a response has none."""
        if self.excitation is not None:
            return at_rate_of(signal, self._matched(self.excitation, signal))
        if self.loopback is not None:
            return pick_channels(signal, [self.loopback], "--loopback")
        return None

    def _indices(self, cshape: tuple[int, ...]) -> Array:
        """Return the flat indices of the channels to use, in their cshape."""
        if self.channels:
            return _checked_channels(cshape, self.channels, "--channel")
        indices = _all_indices(cshape)
        if self.loopback is not None:
            indices = _without_loopback(cshape, self.loopback)
        ambisonics = self.conventions.ambisonics
        if ambisonics and self.components:
            chosen = [ambisonics.order.index(x) for x in self.components]
            indices = _all_indices(cshape)[..., chosen]
        if self.components and self.conventions.has_harmonic_emitters:
            indices = indices.take([0], self.conventions.axes.index("emitter"))
        return indices

    def _noise_for(self, signal: pf.Signal) -> pf.Signal | None:
        """Return the recorded noise of the channels to restore."""
        noise = self.noise
        ambisonics = self.conventions.ambisonics
        if noise is None or ambisonics is None:
            return self._matched(noise, signal)
        of_noise = self.noise_conventions.ambisonics
        n_channels = noise.cshape[-1]
        if n_channels == 1 and self.components != "W":
            # JLF measures the noise of its figures of eight in the input.
            is_lateral = self.picks_components
            return None if is_lateral else self._matched(noise, signal)
        if of_noise is None:
            of_noise = ambisonics.of_unmarked(n_channels, self.loopback)
        elif n_channels == signal.cshape[-1]:
            of_noise = of_noise.beside_loopback(self.loopback)
        is_alike = of_noise == ambisonics and noise.cshape == signal.cshape
        if of_noise is None or is_alike:
            return self._matched(noise, signal)
        # Each row of the indices names the same channels of its position.
        indices = self._indices(signal.cshape)
        channels = indices.ravel()[: indices.shape[-1]].tolist()
        return _converted_noise(noise, of_noise, ambisonics, channels)

    def _matched(
        self, other: pf.Signal | None, signal: pf.Signal
    ) -> pf.Signal | None:
        """Choose the input's channels in a further file that has as many."""
        if other is not None and other.cshape == signal.cshape:
            return self.measured(other)
        return other


def for_responses(options: argparse.Namespace) -> InputSettings:
    """Return the settings for responses with a noise floor."""
    noise = None
    noise_conventions = Conventions()
    if options.noise:
        noise = terminal.must_succeed(options.noise, formats.read_signal)
        noise_conventions = terminal.must_succeed(
            options.noise, formats.read_conventions
        )
    method: Method = Fast(sudden_sounds=options.sudden_sounds)
    # Not every command has --method and --onset.
    if vars(options).get("method") == "paper":
        method = "paper"
        if options.sudden_sounds != "auto":
            raise ValueError(
                "--method paper has no --sudden-sounds. Leave out one of them."
            )
    return InputSettings(
        method=method,
        independent_channels=options.independent_channels,
        joins_files=_joins_files(options),
        noise=noise,
        onset=vars(options).get("onset"),
        measured_only=options.command == "analyze",
        channels=options.channel,
        noise_conventions=noise_conventions,
        components="W" if options.command == "analyze" else "",
    )


def _joins_files(options: argparse.Namespace) -> bool:
    """Tell whether the flags ask for sets, and the method can fit them."""
    if options.command == "analyze":
        # Independent channels are positions, which share their evidence too.
        return bool(options.together)
    is_joint = options.method == "fast" and not options.independent_channels
    return is_joint and (options.together or options.pairs)


def for_recordings(options: argparse.Namespace) -> InputSettings:
    """Return the settings for recordings of an excitation."""
    settings = for_responses(options)
    if options.threshold is not None and not options.clipped:
        raise ValueError("--threshold is for clipping. Add --clipped.")
    if options.robust and options.clipped and settings.method == "paper":
        raise ValueError(
            "--method paper has no model for --robust and --clipped "
            "together. Leave out --method, or one of the two."
        )
    # The length of a deconvolution includes the latency. With --trim, --length
    # counts from the end of the latency, so it is left to the finishing.
    is_trimmed = vars(options).get("trim")
    return replace(
        settings,
        excitation=read_excitation(options),
        loopback=options.loopback,
        seconds=None if is_trimmed else options.length,
        frequency_range=options.frequency_range,
        threshold=options.threshold,
        robust=options.robust,
        clipped=options.clipped,
    )


def for_gaps(options: argparse.Namespace) -> InputSettings:
    """Return the settings for responses with gaps."""
    settings = for_responses(options)
    if options.labels:
        gaps = terminal.must_succeed(options.labels, read_gaps)
        return replace(settings, gaps=gaps, gap_unit="s")
    return replace(settings, gaps=options.gap, gap_unit=_unit_of(options.gap))


def further_files(options: argparse.Namespace) -> list[Path]:
    """Return the files that are read beside the inputs."""
    names = "excitation", "noise", "labels", "reference", "dry"
    return [path for path in map(vars(options).get, names) if path]


def pick_channels(
    signal: pf.Signal, numbers: Sequence[int], flag: str
) -> pf.Signal:
    """Return these channels in this order; ``flag`` is for the errors."""
    indices = _checked_channels(signal.cshape, numbers, flag)
    return _with_channels(signal, indices)


def _checked_channels(
    cshape: tuple[int, ...], numbers: Sequence[int], flag: str
) -> Array:
    """Return the channels that a flag names, if a signal has them."""
    if len(cshape) > 1:
        raise ValueError(
            f"{flag} needs one row of channels, but the file holds "
            f"{counted(cshape)}. Leave it out."
        )
    if max(numbers) >= cshape[0]:
        raise ValueError(
            f"There is no channel {max(numbers)}. {flag} counts from 0, so "
            f"the file's last channel is {cshape[0] - 1}."
        )
    return np.array(numbers)


def _all_indices(cshape: tuple[int, ...]) -> Array:
    return np.arange(math.prod(cshape)).reshape(cshape)


def _with_channels(signal: pf.Signal, indices: Array) -> pf.Signal:
    """Return the channels of these flat indices, whose shape is the cshape."""
    chosen = pf.Signal(
        signal.time.reshape(-1, signal.n_samples)[indices],
        signal.sampling_rate,
        fft_norm=signal.fft_norm,
        comment=signal.comment,
    )
    # The note of a large set would not recognise a few of its channels.
    if note := read_note(signal):
        attach_note(chosen, note.rearranged([[x] for x in indices.flat]))
    return chosen


def _without_loopback(cshape: tuple[int, ...], loopback: int) -> Array:
    others = [n for n in range(cshape[0]) if n != loopback]
    if not others:
        raise ValueError(
            "The file holds only the loopback. Pass a recording with the "
            "microphone on another channel, or pass the loopback with -x."
        )
    return _checked_channels(cshape, others, "--loopback")


def _converted_noise(
    noise: pf.Signal,
    of_noise: Ambisonics,
    of_input: Ambisonics,
    channels: list[int],
) -> pf.Signal:
    """Return the noise of some channels of the input, at their levels."""
    sources = [of_noise.channel_like(of_input, x) for x in channels]
    if None in sources:
        raise ValueError(
            f"The input has {len(of_input.order)} ambisonic channels in "
            f"{of_input.normalization}, and --noise has {len(of_noise.order)} "
            f"in {of_noise.normalization}. Record both in one format, or "
            "leave out --noise."
        )
    indices = np.array(sources)
    gains = np.take(of_noise.channel_gains, indices)
    gains = gains / np.take(of_input.channel_gains, channels)
    samples = noise.time[..., indices, :] * gains[:, None]
    return pf.Signal(samples, noise.sampling_rate)


def read_excitation(options: argparse.Namespace) -> pf.Signal | None:
    """Check the flags on the excitation, and return the signal of ``-x``."""
    if options.loopback in (options.channel or ()):
        raise ValueError(
            f"Channel {options.loopback} is the loopback. Give --channel the "
            "microphones, or leave it out to use all other channels."
        )
    number = options.excitation_channel
    if not options.excitation:
        if number is not None:
            raise ValueError("--excitation-channel is for -x. Leave it out.")
        return None
    excitation = terminal.must_succeed(options.excitation, formats.read_signal)
    if number is None:
        return excitation
    return pick_channels(excitation, [number], "--excitation-channel")


def at_rate_of(recording: pf.Signal, excitation: pf.Signal) -> pf.Signal:
    """Resample an excitation if the recording has another sampling rate."""
    rate = recording.sampling_rate
    if excitation.sampling_rate != rate:
        warn(
            f"The excitation was resampled from {excitation.sampling_rate:g} "
            f"to {rate:g} Hz, the rate of the recording."
        )
    return resample(excitation, rate, "time")


def _unit_of(gaps: list[list[int | float]]) -> str:
    """Return the unit of ``--gap``: integers are samples, floats seconds."""
    # Zero is the same in any unit.
    kinds = {type(limit) for gap in gaps for limit in gap if limit}
    if len(kinds) > 1:
        raise ValueError(
            "--gap mixes samples and times. Give every limit in samples, or "
            "end every limit with s or ms."
        )
    if float in kinds:
        return "s"
    for start, stop in gaps:
        if start < stop <= _GAP_LIMIT_LIKE_SECONDS:
            terminal.log.warning(
                f"--gap {start:g} {stop:g} counts samples. For seconds, write "
                f"--gap {start:g}s {stop:g}s."
            )
    return "samples"
