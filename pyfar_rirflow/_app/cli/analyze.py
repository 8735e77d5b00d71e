"""The command ``analyze``."""

import argparse
import copy
import functools
import secrets
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyfar as pf

import pyfar_rirflow as rf
from pyfar_rirflow._api.steps import restore
from pyfar_rirflow._app.batch import files, seeds, sources
from pyfar_rirflow._app.batch.workers import running
from pyfar_rirflow._app.cli import (
    deconvolve,
    excitation,
    inputs,
    manifest,
    tables,
    terminal,
    values,
    workers,
)
from pyfar_rirflow._app.cli.terminal import with_flags
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._app.report.content import (
    SEEDS,
    Analysis,
    Measurement,
    Report,
)
from pyfar_rirflow._findings.messages import printable, warn
from pyfar_rirflow._parameters.definitions import ON_REQUEST

SUMMARY = "report room parameters with their uncertainty"
EXAMPLES = (
    "measured/ -o report.html",
    "measured/ -o aula.html --title Aula --target 0.5 0.7",
    "hall.wav --thirds",
    "recordings/ -x sweep.wav -o report.xlsx --include STI",
    "measured/ --average -o mean.csv",
)
_AMBISONIC_COUNTS = [(order + 1) ** 2 for order in range(1, 8)]


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    tables.add_options(parser)
    parser.add_argument(
        "--thirds", action="store_true", help="third octaves, not octaves"
    )
    parser.add_argument(
        "--include",
        type=_measures,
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
        type=values.number(int, lambda n: n > 1, "a whole number from 2"),
        default=50,
        metavar="N",
        help="the number of random continuations of the decay from which each "
        "interval is found (default: 50)",
    )
    parser.add_argument(
        "--level",
        type=values.number(float, lambda x: 0 < x < 1, "between 0 and 1"),
        default=0.9,
        metavar="P",
        help="the probability that the true value lies in its interval "
        "(default: 0.9)",
    )
    of_excitation = excitation.add_options(
        parser,
        "the signal that was played, or its loopback recording; with it, the "
        "inputs are raw recordings",
    )
    length = parser.add_argument(
        "--length",
        type=values.length,
        metavar="TIME",
        help="the length of the responses, as 2s or 800ms (default: found "
        "from the data)",
    )
    actions = [
        *deconvolve.add_recording_options(parser),
        length,
        *of_excitation[1:],
    ]
    parser.set_defaults(recording_options=[x.dest for x in actions])
    manifest.add_options(parser)
    inputs.add_options(parser)
    inputs.add_onset(parser)


def run(options: argparse.Namespace) -> bool:
    """Write the parameters of the inputs; tell whether all succeeded."""
    further = inputs.further_files(options)
    found, passed_over = sources.find_sources(options.inputs, further)
    paths = [source.path for source in found]
    output_format = tables.checked_format(options, [*further, *paths])
    front = tables.checked_front(options, output_format)
    # Earlier results in the folder are no measurements that went missing.
    terminal.name_passed_over(
        [x for x in passed_over if x.suffix.lower() not in tables.FORMATS]
    )
    if options.seed is None:  # a report names it, so it must be known
        options.seed = secrets.randbelow(SEEDS)
    job = _Job(options, len(found), for_page=output_format == "page")
    tasks = [functools.partial(job, source.absolute()) for source in found]
    measurements, failures = [], {}
    with (
        workers.connected(options, len(found)) as how,
        manifest.opened(options, [*further, *paths], paths) as listed,
        running(tasks, **how) as outcomes,
    ):
        for path, outcome in zip(paths, outcomes, strict=True):
            results = outcome.result or []
            warnings, error = terminal.report(path, outcome)
            if error:
                failures[printable(path)] = error
            for each in results:
                name = printable(f"{path}{each.name}")
                terminal.tell_findings(name, each.summary, len(found))
                measurements.append(
                    replace(each, name=name, warnings=warnings)
                )
            summaries = [
                replace(x.summary, is_unchanged=True) for x in results
            ]
            listed.add(
                manifest.Entry.of(
                    path, options.output, summaries, warnings, error
                )
            )
    # With no result at all, an earlier output stays as it is.
    if measurements:
        settings = job.analysis.described(options.seed) | _described(options)
        report = Report(
            measurements, failures, front, settings, job.reader.joint_axis
        )
        tables.write(report, options, output_format)
    return not failures


class _Job:
    """Analyses one file. It is sent to the workers."""

    def __init__(
        self, options: argparse.Namespace, n_files: int, *, for_page: bool
    ) -> None:
        self.options = options
        if options.excitation or options.loopback is not None:
            if options.onset is not None:
                raise ValueError(
                    "--onset is for responses. Deconvolve the recordings "
                    "first, and then analyze the results with it."
                )
            self.reader: inputs.Responses = deconvolve.Recordings(options)
        elif flags := _recording_flags(options):
            raise ValueError(
                f"{flags[0].split()[0]} is for recordings. Add -x with their "
                "excitation, or leave it out for responses."
            )
        else:
            self.reader = inputs.Responses(options)
        self.analysis = Analysis(
            3 if options.thirds else 1,
            options.include,
            options.reference
            and terminal.needed(options.reference, self._read_reference),
            options.draws,
            options.level,
            for_page,
            workers.shows_progress_within_file(options, n_files),
        )

    def __call__(self, source: sources.Source) -> list[Measurement]:
        """Return the measurements, named by what follows the file's name."""
        signals = formats.read_signals(source.path)
        measure = functools.partial(
            self._measure, self._reader_of(source.path)
        )
        entropy = seeds.batch_entropy(self.options.seed)
        found = files.apply_to_each(measure, signals, source.name, entropy)
        axes = formats.axis_names(source.path)
        return [
            replace(each, name=files.label("", name, len(signals)), axes=axes)
            for name, each in found.items()
        ]

    def _reader_of(self, path: Path) -> inputs.Responses:
        """Take only W of an ambisonic file, unless the user chose channels."""
        reader = copy.copy(self.reader)
        reader.only_first = formats.is_ambisonic(path)
        return reader

    def _measure(
        self, reader: inputs.Responses, signal: pf.Signal, seed: int
    ) -> Measurement:
        options = self.options
        posterior = rf.Posterior(reader.problem(signal), reader.method, False)
        measurement = self.analysis.measure(posterior, seed, with_flags)
        if posterior.cshape[-1] in _AMBISONIC_COUNTS and not (
            options.channel or options.independent_channels
        ):
            warn(
                f"The {posterior.cshape[-1]} channels are averaged as one "
                "position. If they are ambisonic, pass --channel 0 for W."
            )
        return measurement

    def _read_reference(self, path: Path) -> pf.Signal:
        """Read it as what the inputs are: a response, or a recording."""
        signal, reader = formats.read_signal(path), self._reader_of(path)
        reader.noise = None
        if signal.cshape == (1,) and self.options.loopback is None:
            reader.channels = None
        if not isinstance(reader, deconvolve.Recordings):
            return reader.measured(signal)
        return restore(
            reader.problem(signal), "fast", self.options.seed, False
        )[0]


def _measures(text: str) -> list[str]:
    known = {name.lower(): name for name in ON_REQUEST}
    try:
        return [known[name.strip().lower()] for name in text.split(",")]
    except KeyError as error:
        raise argparse.ArgumentTypeError(
            f"{error} is not one of {', '.join(ON_REQUEST)}. For G, use "
            "--reference"
        ) from None


def _recording_flags(options: argparse.Namespace) -> list[str]:
    """Return the given options that apply to recordings alone."""
    flags = []
    for name in options.recording_options:
        value, flag = getattr(options, name), f"--{name.replace('_', '-')}"
        if value is True:
            flags.append(flag)
        elif value is not None and value is not False:
            flags.append(" ".join([flag, *map(str, np.ravel(value))]))
    return flags


def _described(options: argparse.Namespace) -> dict[str, str]:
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
