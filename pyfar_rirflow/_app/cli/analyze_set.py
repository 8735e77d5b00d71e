"""What a worker does with a set of files for the command ``analyze``.

Without ``--together``, each set is a single file.
"""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.problem import Problem
from pyfar_rirflow._api.sets import fit_set
from pyfar_rirflow._api.steps import observe_and_fit, restore
from pyfar_rirflow._app.batch import loop
from pyfar_rirflow._app.batch.outcome import Outcome
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import ambisonic, terminal
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.set_work import InputSignal, SetWork
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._app.report.report import (
    OctaveDecays,
    PositionResult,
    measures_of,
    octave_decays,
    position_result,
)
from pyfar_rirflow._findings.finding import warn_of
from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._parameters.evaluate import (
    DrawnValues,
    Evaluation,
    evaluate_draws,
    plan_evaluations,
    table_of_values,
)
from pyfar_rirflow._parameters.table import Table, concatenated
from pyfar_rirflow._result.result import Result

# The numbers of channels of ambisonics, from the first to the seventh order.
_AMBISONIC_CHANNEL_COUNTS = [(order + 1) ** 2 for order in range(1, 8)]


def analyze_set(
    settings: InputSettings,
    arguments: dict[str, Any],
    seed: int,
    report_format: str,
    files: list[InputFile],
) -> list[Outcome[list[PositionResult]]]:
    """Evaluate each signal of the files of one set, in a worker.

    ``arguments`` are those of ``Posterior.parameters``. A worker knows only
    absolute paths. So a result's name is only what follows the path, which is
    nothing unless the file holds several signals.
    """
    work = SetWork(files, settings, loop.batch_entropy(seed))
    analysis = _Analysis(work, arguments, for_page=report_format == "page")
    problems = work.each_signal(
        lambda x: _checked_problem(work.settings[x.file], x.signal, arguments),
        work.signals,
    )
    positions: dict[InputSignal, PositionResult] = {}
    alone = dict(problems)
    for members in work.sets(problems, arguments["progress"]):
        fit = functools.partial(fit_set, members, settings.fast)
        results = work.jointly(fit, members)
        positions |= analysis.positions(results)
        alone = {x: alone[x] for x in alone if x not in results}
    for signal in alone:
        results = work.each_signal(
            lambda x: observe_and_fit(problems[x], settings.fast, False),
            [signal],
        )
        positions |= analysis.positions(results)
    return work.each_file(lambda _, x: list(x.values()), positions)


@dataclass(frozen=True)
class _Analysis:
    """The steps from fitted signals to their room parameters."""

    work: SetWork
    arguments: dict[str, Any]
    for_page: bool

    def positions(
        self, results: dict[InputSignal, Result]
    ) -> dict[InputSignal, PositionResult]:
        """Evaluate results that share their posteriors, with shared draws."""
        work = self.work
        plans = work.each_signal(lambda x: self._plan(x, results[x]), results)
        if not plans:
            return {}
        drawn = work.jointly(lambda: self._drawn(results, plans), plans)
        level = self.arguments["level"]
        tables = work.each_signal(
            lambda x: table_of_values(results[x], drawn[x], level), drawn
        )
        decays = {}
        if self.for_page and tables:
            decays = work.jointly(
                lambda: self._decays(results, tables), tables
            )
        return work.each_signal(
            lambda x: self._position(
                x, results[x], tables[x], decays.get(x, {})
            ),
            tables,
        )

    def _has_own_lateral_fit(self, signal: InputSignal) -> bool:
        settings = self.work.settings[signal.file]
        return settings.picks_components and "JLF" in self.arguments["include"]

    def _plan(self, signal: InputSignal, result: Result) -> list[Evaluation]:
        warn_of(result.summary.sentences(warnings=True))
        include = self.arguments["include"]
        if self._has_own_lateral_fit(signal):
            include = [name for name in include if name != "JLF"]
        return plan_evaluations(
            result,
            self.arguments["num_fractions"],
            measures_of(result, include, for_page=self.for_page),
            self.arguments["reference"],
            self.work.settings[signal.file].corrections(signal.signal),
        )

    def _drawn(
        self,
        results: dict[InputSignal, Result],
        plans: dict[InputSignal, list[Evaluation]],
    ) -> dict[InputSignal, list[DrawnValues]]:
        drawn = evaluate_draws(
            [results[x] for x in plans],
            list(plans.values()),
            self.arguments["n_draws"],
            np.random.default_rng([x.seed for x in plans]),
            self.arguments["progress"],
        )
        return dict(zip(plans, drawn, strict=True))

    def _decays(
        self,
        results: dict[InputSignal, Result],
        tables: dict[InputSignal, Table],
    ) -> dict[InputSignal, dict[str, OctaveDecays]]:
        seed = next(iter(tables)).seed
        own_results = [results[x] for x in tables]
        decays = octave_decays(own_results, list(tables.values()), seed)
        return dict(zip(tables, decays, strict=True))

    def _position(
        self,
        signal: InputSignal,
        result: Result,
        table: Table,
        decays: dict[str, OctaveDecays],
    ) -> PositionResult:
        settings = self.work.settings[signal.file]
        _warn_if_like_ambisonics(result.cshape[-1], settings)
        if self._has_own_lateral_fit(signal):
            lateral = ambisonic.lateral_table(
                settings,
                signal.signal,
                result.summary,
                self.arguments,
                signal.seed,
            )
            table = concatenated([table, lateral])
        n_signals = len(self.work.measured[signal.file])
        corrections = settings.corrections(signal.signal).flat(result.cshape)
        return replace(
            position_result(result, table, decays, terminal.with_flags),
            name=loop.signal_label("", signal.name, n_signals),
            axes=settings.conventions.axes,
            delays=corrections.delays / result.sampling_rate,
        )


def _checked_problem(
    settings: InputSettings, signal: pf.Signal, arguments: dict[str, Any]
) -> Problem:
    """Describe the channels of a signal that give the room parameters.

    ``settings`` have the conventions of its file.
    """
    include = arguments["include"]
    corrections = settings.corrections(signal)
    if ambisonics := settings.conventions.ambisonics:
        if settings.picks_components:
            ambisonic.check_measures(ambisonics, include)
        elif "JLF" in include:
            ambisonic.warn_of_assumed_levels(ambisonics, "JLF")
        if arguments["reference"] is not None:
            ambisonic.warn_of_assumed_levels(ambisonics, "G")
    elif "JLF" in include and not settings.channels:
        _refuse_if_like_ambisonics(corrections.gains.shape[-1])
    if "IACC" in include or "JLF" in include:
        _check_delays(settings, signal)
    return settings.problem(signal)


def _check_delays(settings: InputSettings, signal: pf.Signal) -> None:
    """Refuse the delays of a SOFA file if they cannot relate its receivers."""
    delays = settings.conventions.delays
    if delays is None:
        return
    is_finite = np.isfinite(delays).all()
    if not is_finite or np.ptp(delays, axis=-1).max() >= signal.n_samples:
        raise ValueError(
            "IACC and JLF need Data.Delay, but it does not fit the responses. "
            "Give each receiver a delay in samples, and let the delays differ "
            "by less than the length of a response."
        )


def _refuse_if_like_ambisonics(n_channels: int) -> None:
    if n_channels in _AMBISONIC_CHANNEL_COUNTS:
        raise ValueError(
            f"JLF needs two channels, but there are {n_channels}, and the "
            "file does not say that they are ambisonic. For AmbiX with the "
            "source in front, pass --channel 0,1. For FuMa, end the name of "
            "the file with .amb."
        )


def _warn_if_like_ambisonics(n_channels: int, settings: InputSettings) -> None:
    are_averaged = not (settings.channels or settings.independent_channels)
    if are_averaged and n_channels in _AMBISONIC_CHANNEL_COUNTS:
        warn(
            f"The {n_channels} channels are averaged as one position. If they "
            "are ambisonic, pass --channel 0 for W."
        )


def read_reference(
    settings: InputSettings, seed: int, path: Path
) -> pf.Signal:
    """Return the response that G refers to.

    The file is taken as what the inputs are: a response, or a recording.
    """
    signal = formats.read_signal(path)
    # The recording of the noise belongs to the room, and not to the reference.
    settings = replace(settings.for_file(path), noise=None)
    if signal.cshape == (1,) and settings.loopback is None:
        settings = replace(settings, channels=None)
    if ambisonics := settings.conventions.ambisonics:
        ambisonic.warn_of_assumed_levels(ambisonics, "G")
    if settings.is_recording:
        response, _ = restore(settings.problem(signal), "fast", seed, False)
    else:
        response = settings.measured(signal)
    samples = response.time * settings.corrections(signal).gains[..., None]
    if samples.size == response.n_samples:
        # A single response of a SOFA file suits inputs of any cshape.
        samples = samples.ravel()
    return pf.Signal(samples, response.sampling_rate)
