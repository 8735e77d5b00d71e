"""The command ``analyze``."""

import argparse
import contextlib
import dataclasses
import functools
import io
import itertools
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyfar as pf

import pyfar_rirflow as rf
from pyfar_rirflow._batch import files, seeds, sources
from pyfar_rirflow._batch.outcome import Outcome
from pyfar_rirflow._batch.workers import running
from pyfar_rirflow._cli import cluster, messages, settings, tables
from pyfar_rirflow._cli.axes import Axes
from pyfar_rirflow._cli.wording import with_flags
from pyfar_rirflow._files import atomic, formats
from pyfar_rirflow._report.content import Measurement, Report
from pyfar_rirflow._report.decays import decay_curves
from pyfar_rirflow._report.parameter_page import parameter_page
from pyfar_rirflow._report.workbook import write_workbook

_FORMATS = {
    ".html": "page",
    ".htm": "page",
    ".xlsx": "workbook",
    ".csv": "csv",
    ".json": "json",
    ".txt": "table",
}
_Outcome = Outcome[dict[str, Measurement]]


def analyze(options: argparse.Namespace) -> bool:
    """Write the parameters of the inputs; tell whether all succeeded."""
    further = settings.further_files(options)
    passed_over: list[Path] = []
    found = sources.find_sources(
        options.inputs, leave_out=further, passed_over=passed_over
    )
    if options.output:
        read = [*further, *(source.path for source in found)]
        _check_output(options.output, read, options.overwrite)
    output_format = _format(options.output, options.format)
    # Earlier results in the folder are no measurements that went missing.
    messages.name_passed_over(
        [path for path in passed_over if path.suffix.lower() not in _FORMATS]
    )
    if options.seed is None:  # a report names it, so it must be known
        options.seed = secrets.randbelow(10**6)
    over_files, within_file = messages.progress_bars(
        len(found), bool(options.scheduler)
    )
    analyze_file = functools.partial(
        _analyze_file,
        fit=settings.posterior(options),
        with_decays=output_format == "page",
        progress=within_file,
        **settings.parameter_keywords(options),
    )
    entropy = seeds.batch_entropy(options.seed)
    tasks = (
        functools.partial(analyze_file, source.absolute(), entropy)
        for source in found
    )
    axes = Axes([source.path for source in found])
    failures: dict[str, str] = {}
    with (
        cluster.connected(options.scheduler),
        running(
            tasks, len(found), n_jobs=options.jobs, progress=over_files
        ) as outcomes,
    ):
        results = _named(
            zip(found, outcomes, strict=True), axes, failures, len(found)
        )
        # With no result at all, an earlier output stays as it is.
        if (first := next(results, None)) is not None:
            with _opened(options.output, options.overwrite) as stream:
                results = itertools.chain([first], results)
                _write(results, failures, options, output_format, stream)
            if output_format not in tables.WRITERS:
                messages.say(f"the report is in {options.output}")
    return not failures


def _analyze_file(
    source: sources.Source,
    entropy: int,
    *,
    fit: Callable[[pf.Signal], rf.Posterior],
    **keywords: Any,
) -> dict[str, Measurement]:
    """Return the measurements by what follows the file's name."""
    signals = formats.read_signals(source.path)
    endings = {name: f":{name}" * (len(signals) > 1) for name in signals}
    fitted = files.apply_to_each(
        lambda signal, seed: (fit(signal), signal.comment, seed),
        signals,
        source.name,
        entropy,
    )
    del signals  # the draws need the memory
    return {
        endings[name]: _measure(*each, **keywords)
        for name, each in fitted.items()
    }


def _measure(
    posterior: rf.Posterior,
    comment: str,
    seed: int,
    *,
    with_decays: bool,
    **keywords: Any,
) -> Measurement:
    table = posterior.parameters(seed=seed, **keywords)
    return Measurement(
        table,
        posterior.sampling_rate,
        posterior.n_samples / posterior.sampling_rate,
        "\n".join(map(messages.printable, comment.splitlines())),
        decay_curves(posterior, table, seed) if with_decays else {},
        found=posterior.findings,
    )


def _named(
    outcomes: Iterable[tuple[sources.Source, _Outcome]],
    axes: Axes,
    failures: dict[str, str],
    n_files: int,
) -> Iterator[Measurement]:
    """Yield the measurements with their names, and note the failures."""
    for source, outcome in outcomes:
        path = messages.printable(str(source.path))
        messages.report(source.path, outcome)
        if outcome.error is not None:
            cause = messages.describe(outcome.error, source.path)
            failures[path] = messages.printable(cause)
        for ending, measurement in (outcome.result or {}).items():
            messages.tell_findings(
                f"{source.path}{ending}",
                measurement.found,
                len(set(measurement.table["channel"])),
                n_files=n_files,
            )
            yield dataclasses.replace(
                measurement,
                table=axes.added_to(measurement.table, source.path),
                name=path + messages.printable(ending),
                findings=_findings(measurement, outcome),
            )


def _findings(measurement: Measurement, outcome: _Outcome) -> tuple[str, ...]:
    """Return a measurement's own findings, and the warnings of its file."""
    # A warning repeats its finding, after the name of the channel.
    own = [
        finding
        for finding in map(str, measurement.found)
        if not any(doubt.endswith(finding) for doubt in outcome.doubts)
    ]
    sentences = dict.fromkeys([*own, *outcome.doubts])
    return tuple(messages.printable(with_flags(x)) for x in sentences)


def _write(
    measurements: Iterable[Measurement],
    failures: dict[str, str],
    options: argparse.Namespace,
    output_format: str,
    stream: TextIO,
) -> None:
    def report_of(chosen: Iterable[Measurement]) -> Report:
        report = Report(
            list(chosen),
            failures,
            settings.described(options),
            settings.joint_axis(options),
        )
        for sentence in report.outliers:
            messages.say(f"warning: {sentence}")
        return report

    if output_format == "page":
        stream.write(parameter_page(report_of(measurements)))
    elif output_format == "workbook":
        write_workbook(report_of(measurements), stream.buffer)
    elif output_format == "table":
        shown = _shown_tables(measurements, report_of, options.average)
        tables.WRITERS["table"](shown, stream)
    elif options.average:
        tables.WRITERS[output_format](
            [report_of(measurements).average], stream
        )
    else:
        each = (_titled(x.table, x.name) for x in measurements)
        tables.WRITERS[output_format](each, stream)


def _shown_tables(
    measurements: Iterable[Measurement],
    report_of: Callable[[Iterable[Measurement]], Report],
    only_mean: bool,
) -> Iterator[rf.Table]:
    """Yield each table as it comes, and then the mean of several."""
    measurements, kept = itertools.tee(measurements)
    if not only_mean:
        yield from (_titled(x.table, x.name) for x in measurements)
    report = report_of(kept)
    if only_mean or report.n_positions > 1:
        yield _titled(report.average, report.title_of_mean)


def _titled(table: rf.Table, title: str) -> rf.Table:
    return rf.Table({"file": np.full(len(table["unit"]), title), **table})


def _check_output(output: Path, read: list[Path], overwrite: bool) -> None:
    sources.refuse_replacing([output], read)
    if output.is_dir() or formats.kind_of(output):
        raise ValueError(
            f"{output} cannot hold a table. Name a file such as "
            "report.html or parameters.csv."
        )
    if not overwrite:
        atomic.refuse_existing(output)


def _format(output: Path | None, chosen: str | None) -> str:
    by_suffix = _FORMATS.get(output.suffix.lower()) if output else "table"
    if chosen and by_suffix and by_suffix not in tables.WRITERS:
        raise ValueError(
            f"{output} is the name of a {by_suffix}, but --format is "
            f"{chosen}. Leave out --format, or choose another name."
        )
    if found := chosen or by_suffix:
        return found
    raise ValueError(
        f"The suffix of {output} names no format. End it with .html, .xlsx, "
        ".csv, .json or .txt. For a PDF, print the .html from a browser."
    )


@contextlib.contextmanager
def _opened(output: Path | None, overwrite: bool) -> Iterator[TextIO]:
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Not every console's code page can spell every file's name.
            sys.stdout.reconfigure(errors="backslashreplace")
        yield sys.stdout
        return
    with (
        atomic.replacing(output, overwrite=overwrite) as partial,
        partial.open("w", encoding="utf-8") as stream,
    ):
        yield stream
