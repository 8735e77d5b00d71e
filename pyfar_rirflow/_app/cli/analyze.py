"""The command ``analyze``, which reports room parameters.

`_analyze` checks the flags, and has `analyze_set` run on each set of files in
the workers. That fits the signals, and evaluates each as a position. The
results of all files make one `Report`, which `_write_report` prints or saves.
With a manifest, a `ResultStore` keeps each result for the next run.
"""

import argparse
import contextlib
import functools
import io
import itertools
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyfar_rirflow._app.batch import loop, paths
from pyfar_rirflow._app.batch.order import in_natural_order
from pyfar_rirflow._app.batch.outcome import Outcome
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import (
    analyze_flags,
    flags,
    inputs,
    jobs,
    sets,
    terminal,
)
from pyfar_rirflow._app.cli.analyze_set import analyze_set, read_reference
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.manifest import Manifest, ManifestEntry
from pyfar_rirflow._app.cli.result_store import ResultStore
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._app.report.report import (
    PositionResult,
    Report,
    ReportHeader,
    checked_header,
    describe_settings,
)
from pyfar_rirflow._app.report.write import (
    TABLE_FORMATS,
    TableLayout,
    format_of,
    table_text,
    write,
)
from pyfar_rirflow._findings.messages import printable

# The options that make sense only for recordings.
_RECORDING_OPTIONS = (
    "robust",
    "clipped",
    "threshold",
    "frequency_range",
    "length",
    "loopback",
    "excitation_channel",
)


def _analyze(options: argparse.Namespace) -> bool:
    """Write the parameters of the inputs; tell whether all succeeded."""
    further = inputs.further_files(options)
    given = in_natural_order(options.inputs)
    files, passed_over = paths.find_files(given, further)
    input_paths = [file.path for file in files]
    read = [*further, *input_paths]
    report_format = _checked_format(options, read)
    _check_wide(options, report_format)
    header = _header(options, report_format)
    # Earlier reports in the folder are no measurements that went missing.
    terminal.tell_passed_over([x for x in passed_over if not format_of(x)])
    settings = _input_settings(options)
    listing = Manifest(options, read)
    store = ResultStore(options, listing, report_format)
    # A report names its seed, so it must be known.
    options.seed = listing.seed = store.lasting_seed(options.seed)
    store.check_table(input_paths)
    arguments = _parameter_arguments(options, settings)
    with contextlib.ExitStack() as stack:
        workers = stack.enter_context(jobs.connected(options))
        groups = [files] if options.together else []
        all_sets = sets.plan_sets(files, groups, settings, workers)
        progress = jobs.move_progress_into_set(options, all_sets, workers)
        analyze = functools.partial(
            analyze_set,
            settings,
            arguments | {"progress": progress},
            options.seed,
            report_format,
        )
        kept = store.load(all_sets)
        stale = (file.path for file in files if file not in kept)
        stack.enter_context(listing.updating(stale))
        to_do = [members for members in all_sets if members[0] not in kept]
        with loop.for_each_set(
            analyze, to_do, on_done=store.save, **workers
        ) as done:
            positions, entries = _gather(files, kept, done, listing)
        # With no result at all, an earlier output stays as it is.
        if not positions:
            return False
        analysed = {path: x for path, x in entries.items() if not x.error}
        report = _report(options, arguments, header, positions, entries)
        with store.writing_table(input_paths, list(analysed)) as overwrite:
            _write_report(report, options, report_format, overwrite)
        if options.output:
            listing.put_output(analysed, options.output)
    return not report.failures


def _report(
    options: argparse.Namespace,
    arguments: dict[str, Any],
    header: ReportHeader,
    positions: list[PositionResult],
    entries: dict[Path, ManifestEntry],
) -> Report:
    """Join the results and the failures of all files."""
    described = describe_settings(arguments, options.seed)
    return Report(
        header=header,
        positions=positions,
        failures={x.file: x.error for x in entries.values() if x.error},
        settings=described | _describe_flags(options),
        joint_axis=None if options.independent_channels else -1,
    )


def _gather(
    files: list[InputFile],
    kept: dict[InputFile, Outcome[Any]],
    done: Iterable[tuple[InputFile, Outcome[Any]]],
    listing: Manifest,
) -> tuple[list[PositionResult], dict[Path, ManifestEntry]]:
    """List the kept and the new outcomes; return all in the files' order."""
    if kept:
        n_to_do = len(files) - len(kept)
        terminal.log.info(f"{len(kept)} kept from before, {n_to_do} to do")
    results = {}
    entries = {}
    for file, outcome in itertools.chain(kept.items(), done):
        results[file], entries[file] = _list_outcome(
            file, outcome, listing, len(files)
        )
    positions = [position for file in files for position in results[file]]
    return positions, {file.path: entries[file] for file in files}


def _list_outcome(
    file: InputFile,
    outcome: Outcome[list[PositionResult]],
    listing: Manifest,
    n_files: int,
) -> tuple[list[PositionResult], ManifestEntry]:
    """Tell the user and the manifest of a file, and name its positions."""
    warnings, error = terminal.tell_problems(file.path, outcome)
    positions = []
    for result in outcome.result or []:
        name = printable(f"{file.path}{result.name}")
        terminal.tell_findings(name, result.summary, n_files)
        positions.append(replace(result, name=name, warnings=warnings))
    # An analysis changes no file, and the manifest says so.
    summaries = [replace(x.summary, is_unchanged=True) for x in positions]
    # A row names the output only when that is written.
    return positions, listing.add(file.path, None, summaries, warnings, error)


def _write_report(
    report: Report,
    options: argparse.Namespace,
    report_format: str,
    overwrite: bool,
) -> None:
    """Write the report to the output, or else to standard output."""
    layout: TableLayout = "mean" if options.average else "long"
    if options.wide:
        layout = "wide"
    # An outlier matters only where the output holds the mean.
    if options.average or report_format not in ("csv", "json"):
        for sentence in report.outlier_warnings:
            terminal.log.warning(sentence)
    if options.output:
        write(
            report,
            options.output,
            overwrite=overwrite,
            table_format=options.format,
            layout=layout,
        )
        if report_format not in TABLE_FORMATS:
            terminal.log.info(f"the report is in {options.output}")
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Not every console's code page can spell every file's name.
            sys.stdout.reconfigure(errors="backslashreplace")
        text = table_text(report, report_format, layout)
        sys.stdout.write(text)


def _checked_format(options: argparse.Namespace, read: list[Path]) -> str:
    """Return the format, or refuse an output that must not be written."""
    output = options.output
    if not output:
        return options.format or ("csv" if options.wide else "table")
    paths.refuse_replacing([output], read)
    if output.is_dir() or formats.kind_of(output):
        raise ValueError(
            f"{output} cannot hold a table. Name a file such as "
            "report.html or parameters.csv."
        )
    by_suffix = format_of(output)
    if options.format and by_suffix and by_suffix not in TABLE_FORMATS:
        raise ValueError(
            f"{output} is the name of a {by_suffix}, but --format is "
            f"{options.format}. Leave out --format, or choose another name."
        )
    if report_format := options.format or by_suffix:
        return report_format
    raise ValueError(
        f"The suffix of {output} names no format. End it with .html, .xlsx, "
        ".csv, .json or .txt. For a PDF, print the .html from a browser."
    )


def _check_wide(options: argparse.Namespace, report_format: str) -> None:
    if options.wide and options.average:
        raise ValueError(
            "--wide gives a row for each response, and --average only their "
            "mean. Leave out one of them."
        )
    if options.wide and report_format not in ("csv", "json"):
        raise ValueError(
            "--wide is for CSV and JSON. Write a file such as labels.csv, or "
            "leave it out."
        )


def _header(options: argparse.Namespace, report_format: str) -> ReportHeader:
    """Return the top of the report, or refuse what a table cannot hold."""
    for name in ("title", "date", "notes", "target"):
        if name == "target" and report_format == "table":
            continue  # The verdict is printed under the table.
        if getattr(options, name) and report_format in TABLE_FORMATS:
            raise ValueError(
                f"--{name} is for a report. Add -o report.html or "
                "-o report.xlsx, or leave it out."
            )
    return checked_header(
        options.title, options.date, options.notes, options.target
    )


def _input_settings(options: argparse.Namespace) -> InputSettings:
    """Take the inputs as recordings if an excitation is given."""
    if options.excitation or options.loopback is not None:
        if options.onset is not None:
            raise ValueError(
                "--onset is for responses. Deconvolve the recordings first, "
                "and then analyze the results with it."
            )
        return inputs.for_recordings(options)
    if given := _recording_flags(options):
        raise ValueError(
            f"{given[0].split()[0]} is for recordings. Add -x with their "
            "excitation, or leave it out for responses."
        )
    return inputs.for_responses(options)


def _parameter_arguments(
    options: argparse.Namespace, settings: InputSettings
) -> dict[str, Any]:
    """Return the arguments of ``Posterior.parameters``, without the seed."""
    reference = None
    if options.reference:
        read = functools.partial(read_reference, settings, options.seed)
        reference = terminal.must_succeed(options.reference, read)
    return {
        "num_fractions": 3 if options.thirds else 1,
        "include": options.include,
        "reference": reference,
        "n_draws": options.draws,
        "level": options.level,
    }


def _recording_flags(options: argparse.Namespace) -> list[str]:
    """Return the given flags that apply to recordings alone, with values."""
    given = []
    for name in _RECORDING_OPTIONS:
        value = getattr(options, name)
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            given.append(flag)
        elif value is not None and value is not False:
            given.append(" ".join([flag, *map(str, np.ravel(value))]))
    return given


def _describe_flags(options: argparse.Namespace) -> dict[str, str]:
    """Return the settings that only the command line has."""
    entries = {
        "Positions": options.independent_channels and "each channel is one",
        "Set": options.together and "the positions share their evidence",
        "Excitation": options.excitation,
        "Channels": ", ".join(map(str, options.channel or ())),
        "Sudden sounds": options.sudden_sounds,
        "Deconvolution": " ".join(_recording_flags(options)),
        "Noise recording": options.noise,
        "Reference of G": options.reference,
    }
    return {name: printable(x) for name, x in entries.items() if x}


def _how_to_finish(options: argparse.Namespace) -> str:
    if options.manifest:
        return "Run the same command again to finish."
    return (
        "Nothing was kept. With --manifest runs.json, a second run goes on "
        "where the first one stopped."
    )


ANALYZE_COMMAND = flags.Command(
    summary="report room parameters with their uncertainty",
    examples=(
        "measured/ -o report.html",
        "measured/ -o aula.html --title Aula --target 0.5 0.7",
        "seats/ --together -o report.html",
        "hall.wav --thirds",
        "recordings/ -x sweep.wav -o report.xlsx --include STI",
        "measured/ --average -o mean.csv",
        "dataset/ -o labels.csv --wide --manifest runs.json",
    ),
    add_flags=analyze_flags.add_flags,
    run=_analyze,
    how_to_finish=_how_to_finish,
)
