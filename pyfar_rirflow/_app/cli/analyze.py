"""The command ``analyze``, which reports room parameters.

`_analyze` checks the flags, and has `analyze_file` run on each file in the
workers. That fits each signal, and evaluates it with `evaluate_position`. The
results of all files make one `Report`, which `_write_report` prints or saves.
"""

import argparse
import functools
import io
import secrets
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyfar_rirflow._app.batch import loop, paths
from pyfar_rirflow._app.cli import flags, inputs, jobs, manifest, terminal
from pyfar_rirflow._app.cli.analyze_file import analyze_file, read_reference
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.files import atomic, formats
from pyfar_rirflow._app.report.report import (
    N_TYPABLE_SEEDS,
    Report,
    ReportHeader,
    checked_header,
    describe_settings,
)
from pyfar_rirflow._app.report.write import (
    TABLE_FORMATS,
    format_of,
    table_text,
    write,
)
from pyfar_rirflow._findings.messages import printable
from pyfar_rirflow._parameters.definitions import ON_REQUEST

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
    files, passed_over = paths.find_files(options.inputs, further)
    input_paths = [file.path for file in files]
    read = [*further, *input_paths]
    report_format = _checked_format(options, read)
    header = _header(options, report_format)
    # Earlier reports in the folder are no measurements that went missing.
    terminal.tell_passed_over([x for x in passed_over if not format_of(x)])
    if options.seed is None:  # A report names its seed, so it must be known.
        options.seed = secrets.randbelow(N_TYPABLE_SEEDS)
    settings = _input_settings(options)
    arguments = _parameter_arguments(options, settings, len(files))
    analyze = functools.partial(
        analyze_file, settings, arguments, options.seed, report_format
    )

    positions = []
    failures = {}
    with (
        jobs.connected(options, len(files)) as workers,
        manifest.opened(options, read, input_paths) as listing,
        loop.for_each_file(analyze, files, **workers) as outcomes,
    ):
        for file, outcome in outcomes:
            warnings, error = terminal.tell_problems(file.path, outcome)
            if error:
                failures[printable(file.path)] = error
            summaries = []
            for result in outcome.result or []:
                name = printable(f"{file.path}{result.name}")
                terminal.tell_findings(name, result.summary, len(files))
                positions.append(replace(result, name=name, warnings=warnings))
                # An analysis changes no file, and the manifest says so.
                summaries.append(replace(result.summary, is_unchanged=True))
            listing.add(file.path, options.output, summaries, warnings, error)

    # With no result at all, an earlier output stays as it is.
    if positions:
        described = describe_settings(arguments, options.seed)
        report = Report(
            header=header,
            positions=positions,
            failures=failures,
            settings=described | _describe_flags(options),
            joint_axis=settings.joint_axis,
        )
        _write_report(report, options, report_format)
    return not failures


def _write_report(
    report: Report, options: argparse.Namespace, report_format: str
) -> None:
    """Write the report to the output, or else to standard output."""
    # An outlier matters only where the output holds the mean.
    if options.average or report_format not in ("csv", "json"):
        for sentence in report.outlier_warnings:
            terminal.log.warning(sentence)
    if options.output:
        write(
            report,
            options.output,
            overwrite=options.overwrite,
            table_format=options.format,
            only_mean=options.average,
        )
        if report_format not in TABLE_FORMATS:
            terminal.log.info(f"the report is in {options.output}")
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Not every console's code page can spell every file's name.
            sys.stdout.reconfigure(errors="backslashreplace")
        text = table_text(report, report_format, only_mean=options.average)
        sys.stdout.write(text)


def _checked_format(options: argparse.Namespace, read: list[Path]) -> str:
    """Return the format, or refuse an output that must not be written."""
    output = options.output
    if not output:
        return options.format or "table"
    paths.refuse_replacing([output], read)
    if output.is_dir() or formats.kind_of(output):
        raise ValueError(
            f"{output} cannot hold a table. Name a file such as "
            "report.html or parameters.csv."
        )
    if not options.overwrite:
        atomic.refuse_existing(output)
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
    options: argparse.Namespace, settings: InputSettings, n_files: int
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
        "progress": jobs.shows_progress_within_file(options, n_files),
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
        "Excitation": options.excitation,
        "Channels": ", ".join(map(str, options.channel or ())),
        "Sudden sounds": options.sudden_sounds,
        "Deconvolution": " ".join(_recording_flags(options)),
        "Noise recording": options.noise,
        "Reference of G": options.reference,
    }
    return {name: printable(x) for name, x in entries.items() if x}


def _add_analyze_flags(parser: argparse.ArgumentParser) -> None:
    _add_output_flags(parser)
    _add_parameter_flags(parser)
    flags.add_excitation(
        parser,
        "the signal that was played, or its loopback recording; with it, the "
        "inputs are raw recordings",
    )
    parser.add_argument(
        "--length",
        type=flags.length,
        metavar="TIME",
        help="the length of the responses, as 2s or 800ms (default: found "
        "from the data)",
    )
    flags.add_deconvolution(parser)
    manifest.add_flags(parser)
    flags.add_files(parser)
    flags.add_measurement(parser)
    flags.add_onset(parser)


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write a report (.html, .xlsx) or a table (.csv, .json, .txt) "
        "(default: print a table)",
    )
    parser.add_argument(
        "--format",
        choices=TABLE_FORMATS,
        help="the kind of table (default: by the output's suffix)",
    )
    parser.add_argument(
        "--average",
        action="store_true",
        help="write only the mean over the positions into a table, with the "
        "single-number values",
    )
    header = parser.add_argument_group("the top of a report")
    header.add_argument(
        "--title", metavar="TEXT", help="such as the room's name"
    )
    header.add_argument("--date", metavar="TEXT", help="(default: today's)")
    header.add_argument(
        "--notes",
        metavar="TEXT",
        help="such as the equipment that was used",
    )
    header.add_argument(
        "--target",
        nargs=2,
        type=flags.seconds,
        metavar=("LOW", "HIGH"),
        help="the range in seconds in which the mid-band reverberation time "
        "should lie",
    )


def _add_parameter_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--thirds", action="store_true", help="third octaves, not octaves"
    )
    parser.add_argument(
        "--include",
        type=_measure_names,
        action="extend",
        default=[],
        metavar="NAMES",
        help="further measures, separated by commas: DRR, STI, curvature, "
        "nonlinearity, broadband, IACC (of two ears) or JLF (of an "
        "omnidirectional and then a figure-of-eight microphone)",
    )
    parser.add_argument(
        "--reference",
        type=Path,
        metavar="FILE",
        help="add the strength G, against this measurement of the source at "
        "10 m in the free field",
    )
    parser.add_argument(
        "--draws",
        type=flags.number(int, lambda n: n > 1, "a whole number from 2"),
        default=50,
        metavar="N",
        help="the number of random continuations of the decay from which each "
        "interval is found (default: 50)",
    )
    parser.add_argument(
        "--level",
        type=flags.number(float, lambda x: 0 < x < 1, "between 0 and 1"),
        default=0.9,
        metavar="P",
        help="the probability that the true value lies in its interval "
        "(default: 0.9)",
    )


def _measure_names(text: str) -> list[str]:
    """Read the value of ``--include``, in any letter case."""
    known = {name.lower(): name for name in ON_REQUEST}
    try:
        return [known[name.strip().lower()] for name in text.split(",")]
    except KeyError as error:
        raise argparse.ArgumentTypeError(
            f"{error} is not one of {', '.join(ON_REQUEST)}. For G, use "
            "--reference"
        ) from None


ANALYZE_COMMAND = flags.Command(
    summary="report room parameters with their uncertainty",
    examples=(
        "measured/ -o report.html",
        "measured/ -o aula.html --title Aula --target 0.5 0.7",
        "hall.wav --thirds",
        "recordings/ -x sweep.wav -o report.xlsx --include STI",
        "measured/ --average -o mean.csv",
    ),
    add_flags=_add_analyze_flags,
    run=_analyze,
)
