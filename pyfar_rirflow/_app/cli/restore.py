"""The commands ``denoise``, ``deconvolve``, ``inpaint`` and ``finish``.

They differ only in their flags, and in the problem that they make of a signal.
`_restore_files` runs in the main process, and `write_set` in the workers.
"""

import argparse
import functools
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from pyfar_rirflow._app.batch import loop, paths, receipts
from pyfar_rirflow._app.batch.order import in_natural_order
from pyfar_rirflow._app.batch.outcome import Outcome
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import (
    existing,
    finishing,
    flags,
    inputs,
    jobs,
    manifest,
    previews,
    sets,
    terminal,
)
from pyfar_rirflow._app.cli.existing import WorkPlan
from pyfar_rirflow._app.cli.finishing import StartAndSize
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.manifest import Manifest, ManifestEntry
from pyfar_rirflow._app.cli.previews import Preview
from pyfar_rirflow._app.cli.restore_set import measure_set, write_set
from pyfar_rirflow._dsp.types import Array


def _restore_files(
    options: argparse.Namespace, settings: InputSettings | None
) -> bool:
    """Restore and finish the inputs; tell whether all of them succeeded.

    Without ``settings``, the inputs are only finished.
    """
    further = inputs.further_files(options)
    files, passed_over = paths.plan_outputs(
        in_natural_order(options.inputs),
        options.output,
        overwrite=options.overwrite,
        protected=further,
        file_format=options.file_format,
    )
    read = [*further, *(file.path for file in files)]
    groups = finishing.groups_of(options, files)
    sets.warn_if_nothing_is_shared(options, settings)
    listing = Manifest(options, read)
    dry = previews.prepare_page(options, read) if settings else None
    with receipts.exclusive(groups):
        plan = existing.plan_work(options, files, groups, listing)
        entries, shown, kept = _carry_out(
            plan, options, settings, dry, listing
        )
        receipts.remove(files)

    terminal.tell_passed_over(passed_over)
    counts = Counter(entry.outcome for entry in entries)
    terminal.log.info(_tally(options, counts, len(kept)))
    if options.report:
        previews.write_page(options, entries, shown, kept)
    return not counts["failed"]


def _carry_out(
    plan: WorkPlan,
    options: argparse.Namespace,
    settings: InputSettings | None,
    dry: Array | None,
    listing: Manifest,
) -> tuple[list[ManifestEntry], dict[str, dict[str, Preview]], list[Path]]:
    """Compare and write the files of a plan.

    The result holds the entries of the files that were written or failed,
    their previews, and the files whose outputs were kept.
    """
    entropy = loop.batch_entropy(options.seed)
    n_to_do = len(plan.to_write) + len(plan.to_compare)
    # These outputs lose their rows now, and the run may be killed again.
    for file in plan.to_discard:
        assert file.target
        receipts.issue(file, file.target)
    stale = [*plan.to_write, *plan.to_compare, *plan.refused]

    shown = {}
    with (
        jobs.connected(options) as workers,
        listing.updating(file.path for file in stale),
    ):
        entries = _list_existing(plan, listing)
        kept = [file.path for file in plan.kept]
        # A refused file still counts for the others of its group.
        grouped = [file for group in plan.groups for file in group]
        to_do = [*plan.to_compare, *plan.to_write, *grouped]
        all_sets = sets.plan_sets(to_do, plan.groups, settings, workers)
        progress = jobs.move_progress_into_set(options, all_sets, workers)
        measure = functools.partial(
            measure_set, options, settings, entropy, progress
        )
        shared = _share_between_sets(measure, options, plan, all_sets, workers)

        new = set(plan.to_write)
        to_compare = [x for x in all_sets if x[0] not in new]
        compare = functools.partial(
            _compare_set, options, settings, entropy, shared
        )
        with loop.for_each_set(compare, to_compare, **workers) as done:
            for file, outcome in done:
                if file in plan.refused:
                    continue
                entry = _list_outcome(file, outcome, listing, n_to_do)
                if entry.error:
                    entries.append(entry)
                else:
                    kept.append(file.path)

        to_write = [x for x in all_sets if x[0] in new]
        write = functools.partial(
            write_set, options, settings, entropy, progress, shared, dry
        )
        written = {}
        with _writing(write, plan, to_write, workers) as done:
            for file, outcome in done:
                entry = _list_outcome(file, outcome, listing, n_to_do)
                written[file] = entry
                _, shown[entry.file] = outcome.result or ({}, {})
    return entries + [written[file] for file in plan.to_write], shown, kept


def _list_existing(plan: WorkPlan, listing: Manifest) -> list[ManifestEntry]:
    """List the files that need no work; return the entries of refused ones."""
    for file, row in plan.kept.items():
        if row:
            listing.put(file.path, row, file.target, row["output_checksum"])
    return [
        _list_outcome(file, Outcome(error=ValueError(error)), listing, 1)
        for file, error in plan.refused.items()
    ]


def _list_outcome(
    file: InputFile, outcome: Outcome[Any], listing: Manifest, n_files: int
) -> ManifestEntry:
    """Tell the user and the manifest what came of one file."""
    summaries, _ = outcome.result or ({}, {})
    for name, summary in summaries.items():
        label = loop.signal_label(file.path, name, len(summaries))
        terminal.tell_findings(label, summary, n_files)
    warnings, error = terminal.tell_problems(file.path, outcome)
    return listing.add(
        file.path, file.target, summaries.values(), warnings, error
    )


def _writing(
    write: Callable[[list[InputFile]], Any],
    plan: WorkPlan,
    to_write: list[list[InputFile]],
    workers: dict[str, Any],
) -> AbstractContextManager[Iterator[tuple[InputFile, Outcome[Any]]]]:
    """Write the outputs. Those of a group have receipts until it is whole."""
    if plan.to_discard:
        terminal.log.info(
            f"{len(plan.to_discard)} outputs are made again, since their set "
            "was not finished"
        )
    for file in plan.to_discard:
        assert file.target
        file.target.unlink(missing_ok=True)
    group_of = {file: group for group in plan.groups for file in group}
    n_done: Counter[InputFile] = Counter()  # by the first file of each group

    def end_group(files: list[InputFile], _: list[Outcome[Any]]) -> None:
        group = group_of.get(files[0], files)
        n_done[group[0]] += len(files)
        if n_done[group[0]] == len(group):
            receipts.remove(group)

    if any(len(group) > 1 for group in plan.groups):
        write = functools.partial(receipts.write_with_receipts, write)
    return loop.for_each_set(write, to_write, on_done=end_group, **workers)


def _compare_set(
    options: argparse.Namespace,
    settings: InputSettings | None,
    entropy: int,
    shared: dict[InputFile, StartAndSize],
    files: list[InputFile],
) -> list[Outcome[Any]]:
    """In a worker: do as `write_set`, but only compare with the outputs."""
    without_previews = vars(options) | {"plot": False, "report": None}
    options = argparse.Namespace(**without_previews)

    def write(scratch: list[InputFile]) -> list[Outcome[Any]]:
        own = {scratch[0]: shared[files[0]]} if files[0] in shared else {}
        return write_set(options, settings, entropy, False, own, None, scratch)

    return existing.compare_outputs(write, files)


def _share_between_sets(
    measure: Callable[[list[InputFile]], list[Outcome[list[StartAndSize]]]],
    options: argparse.Namespace,
    plan: WorkPlan,
    all_sets: list[list[InputFile]],
    workers: dict[str, Any],
) -> dict[InputFile, StartAndSize]:
    """Find the start and the size of each group that is more than one set.

    This is a first pass over those sets. Making them twice, with the same
    seeds, keeps no folder in memory. The second pass reports the warnings and
    the errors.
    """
    if not finishing.depends_on_group(options):
        return {}
    set_of = {file: files for files in all_sets for file in files}
    groups = [x for x in plan.groups if len(set_of[x[0]]) < len(x)]
    split = {file for group in groups for file in group}
    to_measure = [files for files in all_sets if files[0] in split]
    with loop.for_each_set(measure, to_measure, **workers) as outcomes:
        of_file = {file: outcome.result or [] for file, outcome in outcomes}
    shared: dict[InputFile, StartAndSize] = {}
    for group in groups:
        measured = [pair for file in group for pair in of_file[file]]
        if common := finishing.shared_by(measured):
            # The workers know a file by its absolute paths.
            shared |= {file.absolute(): common for file in group}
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


def _how_to_finish(options: argparse.Namespace) -> str:
    if options.overwrite:
        return "Run the same command again. With --overwrite, it starts anew."
    return "Run the same command again to finish."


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
        "seats/ -o restored/ --together",
        "measured/ -o ready/ --trim --normalize -1 --bits 24 --together",
    ),
    add_flags=_add_denoise_flags,
    run=lambda options: _restore_files(options, inputs.for_responses(options)),
    how_to_finish=_how_to_finish,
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
    how_to_finish=_how_to_finish,
)
INPAINT_COMMAND = flags.Command(
    summary="fill gaps in responses",
    examples=(
        "clap.wav --gap 0.31s 0.33s -o repaired.wav",
        "clap.wav --labels labels.txt -o repaired.wav",
    ),
    add_flags=_add_inpaint_flags,
    run=lambda options: _restore_files(options, inputs.for_gaps(options)),
    how_to_finish=_how_to_finish,
)
FINISH_COMMAND = flags.Command(
    summary="trim, normalise and convert responses without restoring them",
    examples=(
        "clean/ -o ready/ --trim --normalize-energy -10 --file-format wav",
        "hall_L.wav hall_R.wav -o ready/ --trim --normalize -1 --pairs",
    ),
    add_flags=_add_finish_flags,
    run=lambda options: _restore_files(options, None),
    how_to_finish=_how_to_finish,
)
