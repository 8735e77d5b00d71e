"""What a worker does with one file for the commands of ``restore.py``."""

import argparse
import functools

import pyfar as pf

from pyfar_rirflow._api.steps import restore
from pyfar_rirflow._app.batch import loop
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import (
    finishing,
    previews,
)
from pyfar_rirflow._app.cli.finishing import StartAndSize
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.previews import Preview
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import printable, warn
from pyfar_rirflow._result.summary import Summary


def write_file(
    options: argparse.Namespace,
    settings: InputSettings | None,
    entropy: int,
    progress: bool,
    shared: dict[InputFile, StartAndSize],
    dry: Array | None,
    file: InputFile,
) -> tuple[dict[str, Summary], dict[str, Preview]]:
    """Read, restore, finish and write one file, in a worker.

    Only the summaries and the previews of its signals are sent back, by their
    names. ``dry`` is the sound for the previews, (sample,).
    """
    assert file.target
    measured, settings = _read(file, settings)
    restored, summaries = _restore_signals(
        measured, file, settings, entropy, progress
    )
    finish = functools.partial(
        finishing.finish_signal, options, shared.get(file)
    )
    finished = loop.for_each_signal(
        finish, restored, _finishing_name(file), entropy
    )
    # Only an audio file has a header of its channels, and it has one signal.
    audio = measured.get("")
    channels = None
    if settings and audio is not None:
        channels = settings.measured_channels(audio)
    formats.write_signals(
        file.path,
        file.target,
        finished,
        overwrite=options.overwrite,
        subtype=finishing.SUBTYPE_BY_BITS.get(options.bits),
        channels=channels,
        loopback=settings.loopback if settings else None,
    )
    if settings is None or not (options.plot or options.report):
        return summaries, {}

    shown = {}
    for number, name in enumerate(measured, start=1):
        if name not in restored:
            continue
        ending = f".{number}.png" if len(measured) > 1 else ".png"
        try:
            preview = previews.show_restoration(
                options,
                settings,
                measured[name],
                restored[name],
                summaries[name],
                plot_path=file.target.with_name(file.target.name + ending),
                dry=dry,
            )
        except (ValueError, RuntimeError) as error:
            # The result is written already, so the file does not fail.
            warn(f"There is no plot and no player of it: {error}")
            continue
        if preview:
            shown[printable(name)] = preview
    return summaries, shown


def measure_file(
    options: argparse.Namespace,
    settings: InputSettings | None,
    entropy: int,
    progress: bool,
    file: InputFile,
) -> list[StartAndSize]:
    """Restore a file in a worker, and measure its signals without writing."""
    measured, settings = _read(file, settings)
    restored, _ = _restore_signals(measured, file, settings, entropy, progress)
    measure = functools.partial(finishing.measure_signal, options)
    results = loop.for_each_signal(
        measure, restored, _finishing_name(file), entropy
    )
    return list(results.values())


def _read(
    file: InputFile, settings: InputSettings | None
) -> tuple[dict[str, pf.Signal], InputSettings | None]:
    """Return the signals of a file, and the settings with its conventions."""
    signals = formats.read_signals(file.path)
    return signals, settings.for_file(file.path) if settings else None


def _restore_signals(
    measured: dict[str, pf.Signal],
    file: InputFile,
    settings: InputSettings | None,
    entropy: int,
    progress: bool,
) -> tuple[dict[str, pf.Signal], dict[str, Summary]]:
    """Return the restored signals of a file and their summaries, by name."""
    if settings is None:
        return measured, {}

    def restore_one(signal: pf.Signal, seed: int) -> tuple[pf.Signal, Summary]:
        problem = settings.problem(signal)
        return restore(problem, settings.method, seed, progress)

    results = loop.for_each_signal(restore_one, measured, file.name, entropy)
    signals = {name: signal for name, (signal, _) in results.items()}
    summaries = {name: summary for name, (_, summary) in results.items()}
    return signals, summaries


def _finishing_name(file: InputFile) -> str:
    """Return a name from which the finishing gets seeds of its own."""
    return f"{file.name}/finish"
