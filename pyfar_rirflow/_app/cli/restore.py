"""The commands ``denoise``, ``deconvolve``, ``inpaint`` and ``finish``.

They differ only in their flags, and in the problem that they make of a signal.
`_restore_files` runs in the main process, and `write_file` in the workers.
"""

import argparse
import functools
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyfar_rirflow._app.batch import loop, paths
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import (
    finishing,
    flags,
    inputs,
    jobs,
    manifest,
    previews,
    terminal,
)
from pyfar_rirflow._app.cli.finishing import StartAndSize
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.restore_file import measure_file, write_file


def _restore_files(
    options: argparse.Namespace, settings: InputSettings | None
) -> bool:
    """Restore and finish the inputs; tell whether all of them succeeded.

    Without ``settings``, the inputs are only finished.
    """
    further = inputs.further_files(options)
    files, passed_over = paths.plan_outputs(
        options.inputs,
        options.output,
        overwrite=options.overwrite,
        protected=further,
        file_format=options.file_format,
    )
    read = [*further, *(file.path for file in files)]
    to_do = paths.unfinished(files, overwrite=options.overwrite)
    pending = set(to_do)
    kept = {file.path: file.target for file in files if file not in pending}
    groups = finishing.unfinished_groups(options, files, to_do)
    dry = previews.prepare_page(options, read) if settings else None
    entropy = loop.batch_entropy(options.seed)
    progress = jobs.shows_progress_within_file(options, len(to_do))

    entries = []
    shown = {}
    with (
        jobs.connected(options, len(to_do)) as workers,
        manifest.opened(options, read, [x.path for x in to_do]) as listing,
    ):
        for path, target in kept.items():
            assert target
            listing.add_kept(path, target, was_restored=settings is not None)
        measure = functools.partial(
            measure_file, options, settings, entropy, progress
        )
        shared = _share_within_groups(measure, groups, workers)
        write = functools.partial(
            write_file, options, settings, entropy, progress, shared, dry
        )
        with loop.for_each_file(write, to_do, **workers) as outcomes:
            for file, outcome in outcomes:
                summaries, own_previews = outcome.result or ({}, {})
                for name, summary in summaries.items():
                    label = loop.signal_label(file.path, name, len(summaries))
                    terminal.tell_findings(label, summary, len(to_do))
                warnings, error = terminal.tell_problems(file.path, outcome)
                entry = listing.add(
                    file.path, file.target, summaries.values(), warnings, error
                )
                entries.append(entry)
                shown[entry.file] = own_previews

    terminal.tell_passed_over(passed_over)
    counts = Counter(entry.outcome for entry in entries)
    terminal.log.info(_tally(options, counts, len(kept)))
    if options.report:
        previews.write_page(options, entries, shown, list(kept))
    return not counts["failed"]


def _share_within_groups(
    measure: Callable[[InputFile], list[StartAndSize]],
    groups: list[list[InputFile]],
    workers: dict[str, Any],
) -> dict[InputFile, StartAndSize]:
    """Give each file the earliest start and the largest size of its group.

    This is a first pass over the files. Restoring them twice, with the same
    seeds, keeps no folder in memory. The second pass reports the warnings and
    the errors.
    """
    if not groups:
        return {}
    members = [file for group in groups for file in group]
    with loop.for_each_file(measure, members, **workers) as outcomes:
        of_file = {file: outcome.result or [] for file, outcome in outcomes}
    shared: dict[InputFile, StartAndSize] = {}
    for group in groups:
        of_group = [pair for file in group for pair in of_file[file]]
        if of_group:
            earliest = min(start for start, _ in of_group)
            largest = max(size for _, size in of_group)
            # The workers know a file by its absolute paths.
            shared |= {file.absolute(): (earliest, largest) for file in group}
    return shared


def _tally(
    options: argparse.Namespace, counts: Counter[str], n_kept: int
) -> str:
    """Return the closing line, which counts the files by their outcome."""
    if options.command == "finish":
        parts = [f"{counts['unchanged']} finished to {options.output}"]
    else:
        parts = [
            f"{counts['restored']} restored to {options.output}",
            f"{counts['unchanged']} unchanged",
        ]
    parts.append(f"{counts['failed']} failed")
    if n_kept:
        parts.append(f"{n_kept} kept from before (--overwrite replaces them)")
    return ", ".join(parts)


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        help="the folder for the results, or a file name for one input",
    )


def _add_restoration_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ``denoise``, ``deconvolve`` and ``inpaint``."""
    _add_output(parser)
    parser.add_argument(
        "--method",
        choices=("fast", "paper"),
        default="fast",
        help="'paper' is the published algorithm, which is slow and is meant "
        "for comparisons (default: fast)",
    )
    previews.add_flags(parser)
    manifest.add_flags(parser)
    flags.add_files(parser)
    flags.add_measurement(parser)
    finishing.add_flags(parser)


def _add_denoise_flags(parser: argparse.ArgumentParser) -> None:
    _add_restoration_flags(parser)
    flags.add_onset(parser)


def _add_deconvolve_flags(parser: argparse.ArgumentParser) -> None:
    meaning = "the signal that was played, or its loopback recording"
    flags.add_excitation(parser, meaning, required=True)
    flags.add_deconvolution(parser)
    _add_restoration_flags(parser)


def _add_inpaint_flags(parser: argparse.ArgumentParser) -> None:
    gaps = parser.add_mutually_exclusive_group(required=True)
    gaps.add_argument(
        "--gap",
        nargs=2,
        type=_gap_limit,
        action="append",
        metavar=("START", "STOP"),
        help="a gap in samples (4800), seconds (0.1s) or milliseconds "
        "(100ms), without STOP itself; repeat it for more gaps",
    )
    gaps.add_argument(
        "--labels",
        type=Path,
        metavar="FILE",
        help="an Audacity label file whose regions are the gaps",
    )
    _add_restoration_flags(parser)


def _gap_limit(text: str) -> int | float:
    """Return samples as an integer, and seconds as a float."""
    return int(text) if text.isdecimal() else flags.time(text)


def _add_finish_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_files(parser)
    _add_output(parser)
    manifest.add_flags(parser)
    finishing.add_flags(parser)
    parser.set_defaults(report=None)


DENOISE_COMMAND = flags.Command(
    summary="remove the noise floor, and continue the decay under it",
    examples=(
        "noisy.wav -o restored.wav --plot",
        "measured/ -o restored/ --jobs 4 --seed 1 --manifest runs.json",
        "measured/ -o ready/ --trim --normalize -1 --bits 24 --together",
    ),
    add_flags=_add_denoise_flags,
    run=lambda options: _restore_files(options, inputs.for_responses(options)),
)
DECONVOLVE_COMMAND = flags.Command(
    summary="turn recordings of an excitation into responses",
    examples=(
        "recording.wav -x sweep.wav -o response.wav",
        "recordings/ -x sweep.wav -o responses/ --report page.html",
        "stereo.wav --loopback 1 --length 2s -o response.wav",
    ),
    add_flags=_add_deconvolve_flags,
    run=lambda options: _restore_files(
        options, inputs.for_recordings(options)
    ),
)
INPAINT_COMMAND = flags.Command(
    summary="fill gaps in responses",
    examples=(
        "clap.wav --gap 0.31s 0.33s -o repaired.wav",
        "clap.wav --labels labels.txt -o repaired.wav",
    ),
    add_flags=_add_inpaint_flags,
    run=lambda options: _restore_files(options, inputs.for_gaps(options)),
)
FINISH_COMMAND = flags.Command(
    summary="trim, normalise and convert responses without restoring them",
    examples=(
        "clean/ -o ready/ --trim --normalize-energy -10 --file-format wav",
        "hall_L.wav hall_R.wav -o ready/ --trim --normalize -1 --pairs",
    ),
    add_flags=_add_finish_flags,
    run=lambda options: _restore_files(options, None),
)
