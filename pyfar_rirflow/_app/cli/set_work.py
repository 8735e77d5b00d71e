"""A worker's steps on the files of one set.

Some steps take one signal, and others take several. Either way, a warning or
an error goes to the files that it concerns, and the other files go on.
"""

import functools
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

import pyfar as pf

from pyfar_rirflow._api.arguments import excess_of_set
from pyfar_rirflow._api.problem import Problem
from pyfar_rirflow._api.sets import SetMember, observe_member, sets_among
from pyfar_rirflow._app.batch import loop
from pyfar_rirflow._app.batch.outcome import Outcome, T, attempt
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._findings.messages import joined, message_of, warn
from pyfar_rirflow._progress import with_progress


@dataclass(frozen=True, eq=False)
class InputSignal:
    """One signal of an input file. Only a .far archive has several."""

    file: InputFile
    name: str
    signal: pf.Signal
    seed: int


class SetWork:
    """The signals of some files, and what has come of each file so far.

    Attributes
    ----------
    measured
        The signals of each file that could be read, by their names.
    settings
        The settings of each of those files, with its conventions.
    signals
        The signals of all those files.
    """

    def __init__(
        self,
        files: list[InputFile],
        settings: InputSettings | None,
        entropy: int,
    ) -> None:
        self.measured: dict[InputFile, dict[str, pf.Signal]] = {}
        self.settings: dict[InputFile, InputSettings] = {}
        self._common = settings
        self._outcomes: dict[InputFile, Outcome[Any]] = {
            file: attempt(functools.partial(self._read, file))
            for file in files
        }
        self._errors: dict[InputFile, dict[str, str]] = {x: {} for x in files}
        self.signals = [
            InputSignal(
                file, name, x, loop.signal_seed(entropy, file.name, name)
            )
            for file, signals in self.measured.items()
            for name, x in signals.items()
        ]

    def each_signal(
        self,
        step: Callable[[InputSignal], T],
        signals: Iterable[InputSignal],
    ) -> dict[InputSignal, T]:
        """Take a step for each signal that has not failed."""
        results: dict[InputSignal, Any] = {}
        for signal in signals:
            if not self._has_failed(signal):
                outcome = attempt(functools.partial(step, signal))
                self._note_down(signal, outcome)
                if outcome.error is None:
                    results[signal] = outcome.result
        return results

    def jointly(
        self,
        step: Callable[[], dict[InputSignal, T]],
        signals: Collection[InputSignal],
    ) -> dict[InputSignal, T]:
        """Take one step for several signals, which all fail if it does."""
        outcome = attempt(step)
        for signal in signals:
            self._note_down(signal, outcome)
        return outcome.result or {}

    def sets(
        self, problems: dict[InputSignal, Problem], progress: bool
    ) -> list[dict[InputSignal, SetMember]]:
        """Observe the signals, and return those that are fitted jointly."""
        settings = self._common
        if not (settings and settings.joins_files and len(problems) > 1):
            return []
        if len(self.measured) == 1 and self._is_too_large(problems):
            return []
        members = self.each_signal(
            lambda x: observe_member(problems[x], settings.fast),
            with_progress(list(problems), progress, "file"),
        )
        return sets_among(members)

    def each_file(
        self,
        step: Callable[[InputFile, dict[str, Any]], T],
        results: dict[InputSignal, Any],
    ) -> list[Outcome[T]]:
        """Take the last step for each file, and return all outcomes.

        The step gets the ``results`` of the file's signals, by their names.
        """
        by_name: dict[InputFile, dict[str, Any]] = {
            file: {} for file in self._outcomes
        }
        for signal in self.signals:
            if signal in results:
                by_name[signal.file][signal.name] = results[signal]

        def last_step(file: InputFile) -> T:
            loop.tell_of_failed(self._errors[file], bool(by_name[file]))
            return step(file, by_name[file])

        for file, outcome in self._outcomes.items():
            if outcome.error is None:
                last = attempt(functools.partial(last_step, file))
                outcome.result = last.result
                outcome.error = last.error
                outcome.warnings += last.warnings
        return list(self._outcomes.values())

    def _read(self, file: InputFile) -> None:
        signals = formats.read_signals(file.path)
        if self._common:
            self.settings[file] = self._common.for_file(file.path)
        self.measured[file] = signals

    def _is_too_large(self, problems: dict[InputSignal, Problem]) -> bool:
        """Warn if the signals of one archive are past the limit of a set."""
        shapes = [x.samples.shape for x in problems.values()]
        n_channels = sum(count for count, _ in shapes)
        excess = excess_of_set(n_channels, max(size for _, size in shapes))
        if excess:
            warn(f"{excess} Each signal is treated on its own instead.")
        return bool(excess)

    def _has_failed(self, signal: InputSignal) -> bool:
        has_error = self._outcomes[signal.file].error is not None
        return has_error or signal.name in self._errors[signal.file]

    def _note_down(self, signal: InputSignal, outcome: Outcome[Any]) -> None:
        """Add the warnings and the error of a step to the signal's file."""
        of_file = self._outcomes[signal.file]
        is_one_of_several = len(self.measured[signal.file]) > 1
        for text in outcome.warnings:
            named = joined([f"In '{signal.name}':", text])
            of_file.warnings.append(named if is_one_of_several else text)
        if is_one_of_several and isinstance(outcome.error, ValueError):
            self._errors[signal.file][signal.name] = message_of(outcome.error)
        elif outcome.error is not None:
            of_file.error = outcome.error
