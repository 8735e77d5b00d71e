"""The commands ``denoise``, ``deconvolve`` and ``inpaint``."""

import argparse
import dataclasses
import functools
from pathlib import Path

from pyfar_rirflow._batch import files, seeds, sources
from pyfar_rirflow._cli import (
    cluster,
    finishing,
    listening,
    messages,
    pictures,
    settings,
)


def restore(options: argparse.Namespace) -> bool:
    """Restore the input files; tell whether all of them succeeded."""
    restoration = settings.restoration(options)
    finisher = finishing.finisher(options)
    passed_over: list[Path] = []
    targets = sources.plan(
        options.inputs,
        options.output,
        overwrite=options.overwrite,
        protected=settings.further_files(options),
        passed_over=passed_over,
    )
    to_do = files.unfinished(targets, overwrite=options.overwrite)
    if options.together and 0 < len(to_do) < len(targets):
        raise ValueError(
            "Some outputs exist, and may have another shift and gain than "
            "--together finds now. Add --overwrite, or name another folder."
        )
    over_files, within_file = messages.progress_bars(
        len(to_do), bool(options.scheduler)
    )
    draw = functools.partial(pictures.plot_file, restoration)
    restorer = files.FileRestorer(
        functools.partial(restoration, progress=within_file),
        seeds.batch_entropy(options.seed),
        options.overwrite,
        draw if options.plot else None,
        finisher,
        finisher.steps.subtype if finisher else None,
        listening.previewer(options, targets, restoration),
    )
    workers = {"n_jobs": options.jobs, "progress": over_files}
    n_done, reported = 0, {}
    with cluster.connected(options.scheduler):
        if finisher and options.together and to_do:
            finish = finishing.together(
                finisher, restorer, list(to_do), **workers
            )
            restorer = dataclasses.replace(restorer, finish=finish)
        with files.restoring(restorer, to_do, **workers) as outcomes:
            for source, outcome in outcomes:
                for name, done in (outcome.result or {}).items():
                    several = len(outcome.result or ()) > 1
                    messages.tell_findings(
                        f"{source.path}" + f":{name}" * several,
                        done.findings,
                        done.n_channels,
                        n_files=len(to_do),
                    )
                n_done += messages.report(source.path, outcome)
                reported[source] = outcome
    counts = [f"{n_done} restored to {options.output}"]
    if n_failed := len(to_do) - n_done:
        counts.append(f"{n_failed} failed")
    if n_kept := len(targets) - len(to_do):
        counts.append(f"{n_kept} kept from before (--overwrite replaces them)")
    messages.name_passed_over(passed_over)
    messages.say(", ".join(counts))
    if options.report:
        listening.write_report(options, targets, reported)
    return not n_failed
