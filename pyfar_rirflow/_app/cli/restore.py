"""What the commands that write responses do with their files."""

import argparse
import functools
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pyfar as pf

from pyfar_rirflow._api.steps import restore
from pyfar_rirflow._app.batch import files, seeds, sources
from pyfar_rirflow._app.batch.sources import Source
from pyfar_rirflow._app.batch.workers import running
from pyfar_rirflow._app.cli import (
    finishing,
    inputs,
    manifest,
    previews,
    terminal,
    workers,
)
from pyfar_rirflow._app.cli.finishing import Extent
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._app.report.listening_page import Preview
from pyfar_rirflow._result.summary import Summary


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``denoise``, ``deconvolve`` and ``inpaint``."""
    add_output(parser)
    parser.add_argument(
        "--method",
        choices=("fast", "paper"),
        default="fast",
        help="'paper' is the published algorithm, which is slow and is meant "
        "for comparisons (default: fast)",
    )
    for part in (previews, manifest, inputs, finishing):
        part.add_options(parser)


def add_output(parser: argparse.ArgumentParser) -> None:
    """Add ``--output``."""
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        help="the folder for the results, or a file name for one input",
    )


class _Done(NamedTuple):
    """What a worker sends back of a restored signal, without its samples."""

    summary: Summary
    preview: Preview | None


@dataclass(frozen=True)
class _Job:
    """What is done to each file. It is sent to the workers.

    Without a ``previewer``, which holds the reader, nothing is restored.
    ``shared`` holds the extents of the files that are finished together.
    """

    previewer: previews.Previewer | None
    finisher: finishing.Finisher
    entropy: int
    progress: bool
    overwrite: bool
    shared: dict[Source, Extent] = field(default_factory=dict)

    def __call__(self, source: Source, target: Path) -> dict[str, _Done]:
        """Read, restore, finish and write one file."""
        measured = formats.read_signals(source.path)
        signals, restored = self._restored(measured, source)
        finish = functools.partial(
            self.finisher, shared=self.shared.get(source)
        )
        formats.write_signals(
            source.path,
            target,
            files.apply_to_each(finish, signals, *self._seeding(source)),
            overwrite=self.overwrite,
            subtype=self.finisher.steps.subtype,
        )
        done = {}
        for number, (name, signal) in enumerate(measured.items(), start=1):
            ending = f".{number}.png" if len(measured) > 1 else ".png"
            if self.previewer and name in restored:
                plot = target.with_name(target.name + ending)
                preview = self.previewer(signal, restored[name], plot)
                done[name] = _Done(restored[name][1], preview)
        return done

    def extents(self, source: Source) -> list[Extent]:
        """Restore a file without writing it, and measure its signals."""
        signals, _ = self._restored(formats.read_signals(source.path), source)
        found = files.apply_to_each(
            self.finisher.extent, signals, *self._seeding(source)
        )
        return list(found.values())

    def _seeding(self, source: Source) -> tuple[str, int]:
        """Return a name that gives the finishing seeds of its own."""
        return f"{source.name}/finish", self.entropy

    def _restored(
        self, measured: dict[str, pf.Signal], source: Source
    ) -> tuple[dict[str, pf.Signal], dict[str, tuple[pf.Signal, Summary]]]:
        if not self.previewer:
            return measured, {}
        reader = self.previewer.reader

        def restore_one(
            signal: pf.Signal, seed: int
        ) -> tuple[pf.Signal, Summary]:
            problem = reader.problem(signal)
            return restore(problem, reader.method, seed, self.progress)

        restored = files.apply_to_each(
            restore_one, measured, source.name, self.entropy
        )
        return {name: x[0] for name, x in restored.items()}, restored


def restore_files(
    options: argparse.Namespace, reader: inputs.Responses | None
) -> bool:
    """Restore and finish the inputs; tell whether all of them succeeded.

    Without a reader, they are only finished.
    """
    further = inputs.further_files(options)
    targets, passed_over = sources.plan(
        options.inputs,
        options.output,
        overwrite=options.overwrite,
        protected=further,
        file_format=options.file_format,
    )
    to_do = files.unfinished(targets, overwrite=options.overwrite)
    kept = {x.path: target for x, target in targets.items() if x not in to_do}
    groups = _unfinished(finishing.groups(options, targets), to_do)
    read = [*further, *(source.path for source in targets)]
    job = _Job(
        previews.Previewer(reader, read) if reader else None,
        finishing.Finisher.of(options),
        seeds.batch_entropy(options.seed),
        workers.shows_progress_within_file(options, len(to_do)),
        options.overwrite,
    )
    entries, shown = [], {}
    with (
        workers.connected(options, len(to_do)) as how,
        manifest.opened(options, read, [x.path for x in to_do]) as listed,
    ):
        for path, target in kept.items():
            listed.add_kept(path, target, was_restored=bool(reader))
        if groups:
            job = replace(job, shared=_shared_extents(job, groups, how))
        with files.restoring(job, to_do, **how) as results:
            for source, outcome in results:
                done = outcome.result or {}
                for name, each in done.items():
                    label = files.label(source.path, name, len(done))
                    terminal.tell_findings(label, each.summary, len(to_do))
                entry = manifest.Entry.of(
                    source.path,
                    to_do[source],
                    [each.summary for each in done.values()],
                    *terminal.report(source.path, outcome),
                )
                listed.add(entry)
                entries.append(entry)
                shown[entry.file] = {k: x.preview for k, x in done.items()}
    terminal.name_passed_over(passed_over)
    counts = Counter(entry.outcome for entry in entries)
    terminal.log.info(_tally(options, counts, len(kept)))
    if options.report:
        previews.write_report(options, entries, shown, list(kept))
    return not counts["failed"]


def _unfinished(
    groups: list[list[Source]], to_do: dict[Source, Path]
) -> list[list[Source]]:
    """Leave out the groups that are done, and refuse one that is half done."""
    unfinished = [x for x in groups if not to_do.keys().isdisjoint(x)]
    if not all(source in to_do for x in unfinished for source in x):
        raise ValueError(
            "Some outputs exist, and may have another shift and gain than the "
            "files that belong to them get now. Add --overwrite, or name "
            "another folder."
        )
    return unfinished


def _shared_extents(
    job: _Job, groups: list[list[Source]], how: dict[str, Any]
) -> dict[Source, Extent]:
    """Return the extent of its group for each file.

    Restoring twice with the same seeds keeps no folder in memory. The second
    pass reports the warnings and the errors.
    """
    members = [source for group in groups for source in group]
    tasks = [functools.partial(job.extents, x.absolute()) for x in members]
    with running(tasks, **how) as outcomes:
        own = {
            x: y.result or [] for x, y in zip(members, outcomes, strict=True)
        }
    shared: dict[Source, Extent] = {}
    for group in groups:
        if extents := [each for source in group for each in own[source]]:
            shared |= dict.fromkeys(
                map(Source.absolute, group), Extent.joined(extents)
            )
    return shared


def _tally(
    options: argparse.Namespace, counts: Counter[str], n_kept: int
) -> str:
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
