"""What ``denoise``, ``deconvolve`` and ``inpaint`` do with their files."""

import argparse
import functools
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pyfar as pf

from pyfar_rirflow._api.restoration import Restoration, restore
from pyfar_rirflow._batch import files, seeds, sources
from pyfar_rirflow._batch.workers import running
from pyfar_rirflow._cli import (
    finishing,
    inputs,
    manifest,
    previews,
    terminal,
    workers,
)
from pyfar_rirflow._fast.summary import Summary
from pyfar_rirflow._files import formats
from pyfar_rirflow._report.listening_page import Preview


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that the three commands share."""
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        help="the folder for the results, or a file name for one input",
    )
    parser.add_argument(
        "--method",
        choices=("fast", "paper"),
        default="fast",
        help="'paper' is the slow, published algorithm (default: fast)",
    )
    for part in (previews, manifest, inputs, finishing):
        part.add_options(parser)


class _Done(NamedTuple):
    """What a worker sends back of a signal: no samples."""

    summary: Summary
    preview: Preview | None


@dataclass(frozen=True)
class _Job:
    """What is done to each file. It travels to the workers."""

    reader: inputs.Responses
    finisher: finishing.Finisher
    previewer: previews.Previewer
    entropy: int
    progress: bool

    def __call__(
        self, source: sources.Source, target: Path
    ) -> dict[str, _Done]:
        """Read, restore, finish and write one file."""
        measured = formats.read_signals(source.path)
        restored = self._restored(measured, source)
        signals = {name: each.signal for name, each in restored.items()}
        # Another name gives other seeds than the restoration had.
        finished = files.apply_to_each(
            self.finisher, signals, f"{source.name}/finish", self.entropy
        )
        formats.write_signals(
            source.path,
            target,
            finished,
            overwrite=self.reader.options.overwrite,
            subtype=self.finisher.steps.subtype,
        )
        done = {}
        for number, (name, signal) in enumerate(measured.items(), start=1):
            ending = f".{number}.png" if len(measured) > 1 else ".png"
            if name in restored:
                plot = target.with_name(target.name + ending)
                preview = self.previewer(signal, restored[name], plot)
                done[name] = _Done(restored[name].summary, preview)
        return done

    def extent(self, source: sources.Source) -> finishing.Extent:
        """Restore a file without writing it, for ``--together``."""
        restored = self._restored(formats.read_signals(source.path), source)
        return self.finisher.extent([x.signal for x in restored.values()])

    def _restored(
        self, measured: dict[str, pf.Signal], source: sources.Source
    ) -> dict[str, Restoration]:
        def restore_one(signal: pf.Signal, seed: int) -> Restoration:
            problem = self.reader.problem(signal)
            return restore(problem, self.reader.method, seed, self.progress)

        return files.apply_to_each(
            restore_one, measured, source.name, self.entropy
        )


def restore_files(
    options: argparse.Namespace, reader: inputs.Responses
) -> bool:
    """Restore the input files; tell whether all of them succeeded."""
    further = inputs.further_files(options)
    targets, passed_over = sources.plan(
        options.inputs,
        options.output,
        overwrite=options.overwrite,
        protected=further,
    )
    to_do = files.unfinished(targets, overwrite=options.overwrite)
    kept = {x.path: target for x, target in targets.items() if x not in to_do}
    if options.together and to_do and kept:
        raise ValueError(
            "Some outputs exist, and may have another shift and gain than "
            "--together finds now. Add --overwrite, or name another folder."
        )
    read = [*further, *(source.path for source in targets)]
    job = _Job(
        reader,
        finishing.Finisher.of(options),
        previews.Previewer(reader, read),
        seeds.batch_entropy(options.seed),
        workers.shows_progress_within_file(options, len(to_do)),
    )
    entries, shown = [], {}
    with (
        workers.connected(options, len(to_do)) as how,
        manifest.opened(options, read, [x.path for x in to_do]) as listed,
    ):
        for path, target in kept.items():
            listed.add_kept(path, target)
        if options.together and to_do:
            # Restoring twice with the same seeds keeps no folder in memory.
            # The second pass reports the warnings and the errors.
            tasks = [
                functools.partial(job.extent, x.absolute()) for x in to_do
            ]
            with running(tasks, **how) as outcomes:
                extents = [x.result for x in outcomes if x.result]
            job = replace(job, finisher=job.finisher.sharing(extents))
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
    counts = Counter(entry.outcome for entry in entries)
    terminal.name_passed_over(passed_over)
    terminal.log.info(
        f"{counts['restored']} restored to {options.output}, "
        f"{counts['unchanged']} unchanged, {counts['failed']} failed"
        + (
            f", {len(kept)} kept from before (--overwrite replaces them)"
            if kept
            else ""
        )
    )
    if options.report:
        previews.write_report(options, entries, shown, list(kept))
    return not counts["failed"]
