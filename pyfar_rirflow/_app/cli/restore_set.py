"""What a worker does with a set of files for the commands of ``restore.py``.

Without ``--together`` or ``--pairs``, each set is a single file.
"""

import argparse
import functools
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.sets import draw_set
from pyfar_rirflow._api.steps import restore, restored_signal
from pyfar_rirflow._app.batch import loop
from pyfar_rirflow._app.batch.outcome import Outcome, attempt
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import finishing, previews
from pyfar_rirflow._app.cli.finishing import StartAndSize
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.previews import Preview
from pyfar_rirflow._app.cli.set_work import InputSignal, SetWork
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import printable, warn
from pyfar_rirflow._result.result import Result
from pyfar_rirflow._result.summary import Summary

# A signal with the summary of its restoration, which ``finish`` has none of.
_Restored: TypeAlias = tuple[pf.Signal, Summary | None]
# The summaries and the previews of a file's signals, by their names.
Written: TypeAlias = tuple[dict[str, Summary], dict[str, Preview]]


def write_set(
    options: argparse.Namespace,
    settings: InputSettings | None,
    entropy: int,
    progress: bool,
    shared: dict[InputFile, StartAndSize],
    dry: Array | None,
    files: list[InputFile],
) -> list[Outcome[Written]]:
    """Read, restore, finish and write the files of one set, in a worker.

    ``shared`` has the start and the size of the files whose group is more than
    one set. ``dry`` is the sound for the previews, (sample,).
    """
    work, restored = _restore_set(options, settings, entropy, progress, files)
    start_and_size = shared.get(files[0])
    is_grouped = options.together or (options.pairs and len(files) > 1)
    is_whole_group = is_grouped and start_and_size is None
    if is_whole_group and finishing.depends_on_group(options):
        measured = _measure_signals(options, entropy, restored)
        start_and_size = finishing.shared_by(measured)
    write = functools.partial(
        write_file, options, work, entropy, start_and_size, dry
    )
    return work.each_file(write, restored)


def measure_set(
    options: argparse.Namespace,
    settings: InputSettings | None,
    entropy: int,
    progress: bool,
    files: list[InputFile],
) -> list[Outcome[list[StartAndSize]]]:
    """Restore a set in a worker, and measure its signals without writing."""
    work, restored = _restore_set(options, settings, entropy, progress, files)
    of_files = (
        {signal: x for signal, x in restored.items() if signal.file == file}
        for file in files
    )
    return [Outcome(_measure_signals(options, entropy, x)) for x in of_files]


def write_file(
    options: argparse.Namespace,
    work: SetWork,
    entropy: int,
    shared: StartAndSize | None,
    dry: Array | None,
    file: InputFile,
    results: dict[str, _Restored],
) -> Written:
    """Finish and write the restored signals of one file, and show them."""
    assert file.target
    measured = work.measured[file]
    settings = work.settings.get(file)
    restored = {name: signal for name, (signal, _) in results.items()}
    summaries = {name: x for name, (_, x) in results.items() if x}
    finish = functools.partial(finishing.finish_signal, options, shared)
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


def _restore_set(
    options: argparse.Namespace,
    settings: InputSettings | None,
    entropy: int,
    progress: bool,
    files: list[InputFile],
) -> tuple[SetWork, dict[InputSignal, _Restored]]:
    """Read the files, and restore them if there are ``settings``."""
    if settings and options.pairs and len(files) == 1:
        # The flag changes nothing for a file that has no partner.
        settings = replace(settings, joins_files=False)
    work = SetWork(files, settings, entropy)
    if settings is None:
        return work, {x: (x.signal, None) for x in work.signals}
    return work, _restore_signals(work, settings, progress)


def _restore_signals(
    work: SetWork, settings: InputSettings, progress: bool
) -> dict[InputSignal, _Restored]:
    """Restore the signals of a set jointly, and any others each alone."""
    problems = work.each_signal(
        lambda x: work.settings[x.file].problem(x.signal), work.signals
    )
    drawn: dict[InputSignal, tuple[Array, Result]] = {}
    for members in work.sets(problems, progress):
        rng = np.random.default_rng([x.seed for x in members])
        draw = functools.partial(draw_set, members, settings.fast, rng)
        drawn |= work.jointly(draw, members)

    def restored(signal: InputSignal) -> _Restored:
        problem = problems[signal]
        if signal in drawn:
            return restored_signal(problem, *drawn[signal])
        return restore(problem, settings.method, signal.seed, progress)

    return work.each_signal(restored, problems)


def _measure_signals(
    options: argparse.Namespace,
    entropy: int,
    restored: dict[InputSignal, _Restored],
) -> list[StartAndSize]:
    """Return what each signal would be finished by, if it were alone.

    Its warnings and its error are left to `write_file`, which meets them too.
    """
    measured = []
    for x, (signal, _) in restored.items():
        seed = loop.signal_seed(entropy, _finishing_name(x.file), x.name)
        step = functools.partial(
            finishing.measure_signal, options, signal, seed
        )
        if start_and_size := attempt(step).result:
            measured.append(start_and_size)
    return measured


def _finishing_name(file: InputFile) -> str:
    """Return a name from which the finishing gets seeds of its own."""
    return f"{file.name}/finish"
