"""The commands ``sweep``, ``split`` and ``combine``.

``sweep`` writes the signal to play. A take is one playback of it, or one clap.
``split`` cuts a recording into takes, and ``combine`` joins their responses.
"""

import argparse
import functools
import os
from pathlib import Path

import numpy as np
import pyfar as pf

from pyfar_rirflow._api import takes
from pyfar_rirflow._app.batch import paths
from pyfar_rirflow._app.cli import flags, inputs, manifest, terminal
from pyfar_rirflow._app.files import atomic, audio, formats
from pyfar_rirflow._checks import MAX_SAMPLES
from pyfar_rirflow._takes.playbacks import one_playback

# By default, a sweep covers the audible range.
_SWEEP_LOWEST_HZ = 20
_SWEEP_HIGHEST_HZ = 20000
# The four numbers below are chosen by hand.
# Converters filter out what lies above this share of the sampling rate.
_SWEEP_HIGHEST_SHARE = 0.46
_SWEEP_LEAD_IN_SECONDS = 0.5  # Some players swallow the beginning of a file.
_SWEEP_FADE_SECONDS = 0.01  # against a click at the end
_SHORTEST_SWEEP_SECONDS = 0.1


def _sweep(options: argparse.Namespace) -> bool:
    """Write a file of exponential sweeps, each followed by silence."""
    path = options.output
    rate = options.sampling_rate
    if path.is_dir() or path.suffix.lower() not in audio.CONTAINERS:
        raise ValueError(f"{path} cannot hold a sweep. End it with .wav.")
    low, high = _sweep_range(options)
    if options.length < _SHORTEST_SWEEP_SECONDS:
        raise ValueError(
            f"--length must be at least {_SHORTEST_SWEEP_SECONDS}s."
        )
    period = options.length + options.silence
    # A huge integer would overflow in the product with a float.
    n_periods = min(options.repeat, MAX_SAMPLES)
    seconds = _SWEEP_LEAD_IN_SECONDS + n_periods * period
    if seconds * rate > MAX_SAMPLES:
        raise ValueError(
            f"The file would last {seconds:.4g} s, but at {rate} Hz only "
            f"{MAX_SAMPLES // rate} s can be deconvolved. Lower --length, "
            "--silence or --repeat."
        )
    if not options.overwrite:
        atomic.refuse_existing(path)
    sweep = pf.signals.exponential_sweep_time(
        round(options.length * rate),
        (low, high),
        n_fade_out=round(_SWEEP_FADE_SECONDS * rate),
        amplitude=10 ** (options.level / 20),
        sampling_rate=rate,
    )
    once = np.pad(sweep.time[0], (0, round(options.silence * rate)))
    lead_in = round(_SWEEP_LEAD_IN_SECONDS * rate)
    samples = np.pad(np.tile(once, options.repeat), (lead_in, 0))
    with atomic.replacing(path, overwrite=options.overwrite) as partial:
        # Any player reads 24 bits.
        audio.write_new(partial, pf.Signal(samples, rate), "PCM_24")
    terminal.log.info(
        f"{path} sweeps from {low:g} to {high:g} Hz, and lasts {seconds:g} s. "
        "Record all of it, and keep the file for -x."
    )
    return True


def _sweep_range(options: argparse.Namespace) -> tuple[float, float]:
    """Return the lowest and the highest frequency of the sweep in Hz."""
    rate = options.sampling_rate
    highest = min(_SWEEP_HIGHEST_HZ, _SWEEP_HIGHEST_SHARE * rate)
    low, high = options.frequency_range or (_SWEEP_LOWEST_HZ, highest)
    if not 0 < low < high <= rate / 2:
        raise ValueError(
            f"--frequency-range is {low:g} {high:g}. Give the lowest and then "
            f"the highest frequency, above 0 and up to {rate / 2:g} Hz."
        )
    return low, high


def _add_sweep_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help="the audio file to write, with 24 bits",
    )
    parser.add_argument(
        "--length",
        type=flags.length,
        default=5,
        metavar="TIME",
        help="the length of the sweep; twice as long gives 3 dB more range "
        "(default: 5s)",
    )
    parser.add_argument(
        "--silence",
        type=flags.length,
        default=4,
        metavar="TIME",
        help="the silence after each sweep, which should be longer than the "
        "reverberation time (default: 4s)",
    )
    flags.add_frequency_range(parser, "the range of the sweep", "20 20000")
    parser.add_argument(
        "--level",
        type=flags.number(float, lambda x: -60 <= x <= 0, "from -60 to 0"),
        default=-6,
        metavar="DB",
        help="the peak in dB re full scale (default: -6)",
    )
    parser.add_argument(
        "--repeat",
        type=flags.number(int, lambda n: n > 0, "a whole number from 1"),
        default=1,
        metavar="N",
        help="the number of sweeps; with several, a disturbance of one does "
        "little harm (default: 1)",
    )
    parser.add_argument(
        "--sampling-rate",
        type=flags.sampling_rate,
        default=48000,
        metavar="HZ",
        help="the sampling rate (default: 48000)",
    )


def _split(options: argparse.Namespace) -> bool:
    """Write each take of the recording to a file of its own."""
    path = options.recording
    folder = options.output
    if not folder.is_dir() and (folder.exists() or formats.kind_of(folder)):
        raise ValueError(
            f"The output {folder} names a file, but each take gets its own. "
            "Name a folder as the output."
        )
    excitation = inputs.read_excitation(options)
    with manifest.of_one_step(options, [path]):
        name, recording = _read_one_signal(path)
        pieces = terminal.must_succeed(
            path, lambda _: _cut_into_takes(recording, excitation, options)
        )
        n_takes = len(pieces)
        targets = [
            folder / _take_name(path, number, n_takes)
            for number in range(1, n_takes + 1)
        ]
        read = [path, *inputs.further_files(options)]
        paths.check_outputs(targets, read, overwrite=options.overwrite)
        for target, piece in zip(targets, pieces, strict=True):
            write = functools.partial(
                formats.write_signals,
                path,
                signals={name: piece},
                overwrite=options.overwrite,
                channels=_channels_of_takes(options),
            )
            terminal.must_succeed(target, write)
    after_last = folder / _take_name(path, n_takes + 1, n_takes)
    if os.path.lexists(after_last):
        terminal.log.warning(
            f"{after_last} and any that follow are from an earlier run, not "
            "from this one."
        )
    if options.channel and options.loopback is not None:
        terminal.log.info(
            "note: In the takes, the loopback is channel "
            f"{len(options.channel)}."
        )
    terminal.log.info(f"{n_takes} written to {folder}")
    return True


def _cut_into_takes(
    recording: pf.Signal,
    excitation: pf.Signal | None,
    options: argparse.Namespace,
) -> list[pf.Signal]:
    """Split the chosen channels. A loopback stays, for ``deconvolve``."""
    loopback = [] if options.loopback is None else [options.loopback]
    if loopback:
        played = inputs.pick_channels(recording, loopback, "--loopback")
        excitation = one_playback(played)
    elif excitation is not None:
        excitation = inputs.at_rate_of(recording, excitation)
    if kept := _channels_of_takes(options):
        recording = inputs.pick_channels(recording, kept, "--channel")
    return takes.split(recording, excitation)


def _channels_of_takes(options: argparse.Namespace) -> list[int] | None:
    """Return the chosen channels and then the loopback, or None for all."""
    if options.channel and options.loopback is not None:
        return [*options.channel, options.loopback]
    return options.channel


def _take_name(recording: Path, number: int, n_takes: int) -> str:
    """Return a name such as ``hall-01.wav``, so that the takes sort well."""
    usual = Path(formats.output_name(recording.name))
    n_digits = max(len(str(n_takes)), 2)
    return f"{usual.stem}-{number:0{n_digits}}{usual.suffix}"


def _add_split_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        type=Path,
        metavar="INPUT",
        help="a file that holds several playbacks or claps",
    )
    flags.add_excitation(
        parser,
        "the signal that was played each time (default: look for claps)",
    )
    flags.add_channel(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FOLDER",
        help="the folder for the numbered takes",
    )
    manifest.add_flags(parser)


def _combine(options: argparse.Namespace) -> bool:
    """Join the input files into one response."""
    target = options.output
    if target.is_dir() or not (target.suffix or atomic.is_stream(target)):
        raise ValueError(
            f"The output {target} names a folder, but the takes become one "
            "file. Name a file, such as combined.wav."
        )
    files, passed_over = paths.find_files(options.inputs, [target])
    take_paths = [file.path for file in files]
    first = take_paths[0]
    # This refuses, before any work, an output that must not be written.
    paths.plan_outputs(
        [first], target, overwrite=options.overwrite, protected=take_paths
    )
    terminal.tell_passed_over(passed_over)
    with manifest.of_one_step(options, take_paths):
        named = [_read_one_signal(path) for path in take_paths]
        for number, path in enumerate(take_paths, start=1):
            terminal.log.info(f"take {number} is {path}")

        def combine_into(output: Path) -> None:
            # The result has the name and the header of the first take.
            name, _ = named[0]
            combined = takes.combine([signal for _, signal in named])
            formats.write_signals(
                first, output, {name: combined}, overwrite=options.overwrite
            )

        terminal.must_succeed(target, combine_into)
    terminal.log.info(f"{len(take_paths)} combined to {target}")
    return True


def _add_combine_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="the responses of one position, or a folder of them; the first "
        "sets the timing and the level",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help="the combined response",
    )
    manifest.add_flags(parser)


def _read_one_signal(path: Path) -> tuple[str, pf.Signal]:
    """Return the name in an archive, and the signal, of a file with one."""
    signals = terminal.must_succeed(path, formats.read_signals)
    if len(signals) > 1:
        raise ValueError(
            f"{path} holds several signals ({', '.join(signals)}). Save each "
            "in a file of its own."
        )
    return next(iter(signals.items()))


SWEEP_COMMAND = flags.Command(
    summary="write an exponential sweep to play in the room",
    examples=(
        "-o sweep.wav",
        "-o sweep.wav --length 15s --silence 8s --repeat 2",
        "-o sweep.wav --frequency-range 50 16000 --level -12",
    ),
    add_flags=_add_sweep_flags,
    run=_sweep,
)
SPLIT_COMMAND = flags.Command(
    summary="cut a recording into its takes",
    examples=(
        "recording.wav -x sweep.wav -o takes/",
        "stereo.wav --loopback 1 -o takes/",
        "claps.wav -o takes/",
    ),
    add_flags=_add_split_flags,
    run=_split,
)
COMBINE_COMMAND = flags.Command(
    summary="join responses of one position",
    examples=("first.wav second.wav third.wav -o combined.wav",),
    add_flags=_add_combine_flags,
    run=_combine,
)
