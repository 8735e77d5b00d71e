"""The commands ``split`` and ``combine``."""

import argparse
import functools
import os
from collections.abc import Callable
from pathlib import Path

import pyfar as pf

from pyfar_rirflow._api import takes
from pyfar_rirflow._batch import sources
from pyfar_rirflow._batch.outcome import Result, attempt
from pyfar_rirflow._cli import messages, settings
from pyfar_rirflow._cli.inputs import Channels, pick
from pyfar_rirflow._cli.loopback import one_playback
from pyfar_rirflow._files import atomic, formats
from pyfar_rirflow._finishing.resampling import resample


def split(options: argparse.Namespace) -> bool:
    """Write each take of the recording to a file of its own."""
    source, folder = options.recording, options.output
    if not folder.is_dir() and (folder.exists() or formats.kind_of(folder)):
        raise ValueError(
            f"The output {folder} names a file, but each take gets its own. "
            "Name a folder as the output."
        )
    channels = settings.chosen_channels(options)
    name, recording = _read(source)
    excitation = _excitation(options, recording.sampling_rate)
    pieces = _reported(
        source, lambda: _pieces(recording, excitation, channels)
    )
    usual = Path(formats.output_name(source.name))
    digits = max(len(str(len(pieces))), 2)
    *targets, further = (
        folder / f"{usual.stem}-{number:0{digits}}{usual.suffix}"
        for number in range(1, len(pieces) + 2)
    )
    sources.refuse_replacing(targets, [source, options.excitation or source])
    if not options.overwrite:
        for target in targets:
            atomic.refuse_existing(target)
    for target, piece in zip(targets, pieces, strict=True):
        _write(source, target, {name: piece}, options.overwrite)
    if os.path.lexists(further):
        messages.say(
            f"warning: {further} and any that follow are from an earlier "
            "run, not from this one."
        )
    if channels.chosen and channels.loopback is not None:
        messages.say(
            "note: In the takes, the loopback is channel "
            f"{len(channels.chosen)}."
        )
    messages.say(f"{len(pieces)} written to {folder}")
    return True


def combine(options: argparse.Namespace) -> bool:
    """Join the input files into one response."""
    target = options.output
    if target.is_dir() or not (target.suffix or atomic.is_stream(target)):
        raise ValueError(
            f"The output {target} names a folder, but the takes become one "
            "file. Name a file, such as combined.wav."
        )
    passed_over: list[Path] = []
    found = sources.find_sources(
        options.inputs, leave_out=[target], passed_over=passed_over
    )
    paths = [source.path for source in found]
    # Refuses, before any work, an output that must not be written.
    sources.plan(
        paths[:1], target, overwrite=options.overwrite, protected=paths
    )
    messages.name_passed_over(passed_over)
    names, signals = zip(*map(_read, paths), strict=True)
    for number, path in enumerate(paths, start=1):
        messages.say(f"take {number} is {path}")
    joined = _reported(target, lambda: takes.combine(signals))
    _write(paths[0], target, {names[0]: joined}, options.overwrite)
    messages.say(f"{len(paths)} combined to {target}")
    return True


def _read(path: Path) -> tuple[str, pf.Signal]:
    """Return a file's one signal, and the name that it has in an archive."""
    signals = messages.read_needed(formats.read_signals, path)
    if len(signals) > 1:
        raise ValueError(
            f"{path} holds several signals ({', '.join(signals)}). Save each "
            "in a file of its own."
        )
    return next(iter(signals.items()))


def _pieces(
    recording: pf.Signal, excitation: pf.Signal | None, channels: Channels
) -> list[pf.Signal]:
    """Keep a loopback in the takes, since ``deconvolve`` needs it."""
    loopback = [] if channels.loopback is None else [channels.loopback]
    if loopback:
        excitation = one_playback(pick(recording, loopback, "--loopback"))
    if channels.chosen:
        recording = pick(recording, [*channels.chosen, *loopback], "--channel")
    return takes.split(recording, excitation)


def _excitation(options: argparse.Namespace, rate: float) -> pf.Signal | None:
    path, excitation = options.excitation, settings.excitation(options)
    if excitation is None or excitation.sampling_rate == rate:
        return excitation
    messages.say(
        f"note: {path} was resampled from {excitation.sampling_rate:g} to "
        f"{rate:g} Hz, the rate of the recording."
    )
    return resample(excitation, rate, "time")


def _write(
    source: Path, target: Path, signals: dict[str, pf.Signal], overwrite: bool
) -> None:
    write = functools.partial(formats.write_signals, overwrite=overwrite)
    _reported(target, lambda: write(source, target, signals))


def _reported(path: Path, task: Callable[[], Result]) -> Result:
    """Run a task, and name the file in its warnings and its error."""
    outcome = attempt(lambda: [task()])
    if outcome.result is None:
        assert outcome.error is not None
        raise ValueError(f"{path}: {messages.describe(outcome.error, path)}")
    messages.report(path, outcome)
    return outcome.result[0]
