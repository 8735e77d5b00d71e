"""The command ``analyze``."""

import argparse
import contextlib
import functools
import io
import itertools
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
from pyfar_rirflow._files import atomic, formats


def analyze(options: argparse.Namespace) -> bool:
    """Write the parameters of the inputs; tell whether all succeeded."""
    further = settings.further_files(options)
    found = sources.find_sources(options.inputs, leave_out=further)
    if options.output:
        read = [*further, *(source.path for source in found)]
        _check_output(options.output, read, options.overwrite)
    over_files, within_file = messages.progress_bars(
        len(found), bool(options.scheduler)
    )
    measure = functools.partial(
        _parameters,
        measurement=settings.measurement_keywords(options),
        n_draws=options.draws,
        level=options.level,
        progress=within_file,
    )
    entropy = seeds.batch_entropy(options.seed)
    tasks = (
        functools.partial(_analyze_file, measure, source.absolute(), entropy)
        for source in found
    )
    failed: list[Path] = []
    with (
        cluster.connected(options.scheduler),
        running(
            tasks, len(found), n_jobs=options.jobs, progress=over_files
        ) as outcomes,
    ):
        results = _named_tables(zip(found, outcomes, strict=True), failed)
        # With no result at all, an earlier output stays as it is.
        if (first := next(results, None)) is not None:
            with _opened(options.output, options.overwrite) as stream:
                write = tables.WRITERS[_format(options)]
                write(itertools.chain([first], results), stream)
    return not failed


def _parameters(
    signal: pf.Signal, *, measurement: dict[str, Any], **keywords: Any
) -> rf.Table:
    return rf.posterior(signal, **measurement).parameters(**keywords)


def _analyze_file(
    measure: Callable[..., rf.Table], source: sources.Source, entropy: int
) -> dict[str, rf.Table]:
    signals = formats.read_signals(source.path)
    return files.apply_to_each(measure, signals, source.name, entropy)


def _named_tables(
    outcomes: Iterable[tuple[sources.Source, Outcome[dict[str, rf.Table]]]],
    failed: list[Path],
) -> Iterator[rf.Table]:
    """Yield the tables with a column "file", and note the failures."""
    for source, outcome in outcomes:
        if not messages.report(source.path, outcome):
            failed.append(source.path)
        results = outcome.result or {}
        for name, table in results.items():
            label = f"{source.path}" + (f":{name}" if len(results) > 1 else "")
            column = np.full(len(table["median"]), messages.printable(label))
            yield rf.Table({"file": column, **table})


def _check_output(output: Path, read: list[Path], overwrite: bool) -> None:
    sources.refuse_replacing([output], read)
    if output.is_dir() or formats.kind_of(output):
        raise ValueError(
            f"{output} is no name for a table. Name a file such as "
            "parameters.csv."
        )
    if not overwrite:
        atomic.refuse_existing(output)


def _format(options: argparse.Namespace) -> str:
    suffix = options.output.suffix.lower()[1:] if options.output else ""
    return options.format or (suffix if suffix in tables.WRITERS else "table")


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
