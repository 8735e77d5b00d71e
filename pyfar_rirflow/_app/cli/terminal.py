"""What the command line tells the user, on standard error."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from tqdm import tqdm

from pyfar_rirflow._app.batch.outcome import Outcome, T, attempt
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._findings.finding import one_line
from pyfar_rirflow._findings.messages import message_of, printable, spelled
from pyfar_rirflow._result.summary import Summary

PROGRAM = "pyfar-rirflow"
log = logging.getLogger(PROGRAM)

# Up to this many files, findings are told in whole sentences, which then still
# fit on one screen. The number is chosen by hand.
_MOST_FILES_IN_FULL = 5
# How the command line spells the terms of a `Message`.
TERMS = {
    "allow_overwriting": "add --overwrite",
    "as_disturbance": "--sudden-sounds disturbance",
    "as_echo": "--sudden-sounds echo",
    "as_excitation": "with -x",
    "crop_tool": "an audio editor",
    "deconvolution": "-x with the file that was played, in deconvolve or "
    "analyze",
    "deconvolve_clipped": "--clipped",
    "excitation": "the excitation",
    "fast_method": "--method fast",
    "frequency_range": "--frequency-range",
    "give_noise": "Give it one channel, or as many as the input has",
    "give_onset": "--onset in denoise or analyze",
    "independent_channels": "--independent-channels",
    "match_noise": "Record it with the same gain",
    "n_fade_out": "--fade-out",
    "n_samples": "--length",
    "noise": "--noise",
    "normalizing": "add --normalize -1, or change --normalize-energy",
    "onset": "--onset",
    "paper_method": "--method paper",
    "pass_sounding": "Choose one that sounds with --excitation-channel",
    "posterior": "analyze",
    "recording": "the recording",
    "reference": "the reference",
    "resampler": "an audio editor",
    "signal": "the signal",
    "system_input": "the excitation",
    "system_output": "the recording",
    "widen_fast": "Check that this is a room",
    "widen_paper": "use --method fast",
}


class _AboveProgressBar(logging.Handler):
    """Prints messages without breaking a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        is_note = record.levelno < logging.WARNING
        label = "" if is_note else f"{record.levelname.lower()}: "
        text = printable(record.getMessage())
        tqdm.write(f"{PROGRAM}: {label}{text}", file=sys.stderr)


def set_up(*, quiet: bool) -> None:
    """Send `log` to standard error."""
    log.handlers = [_AboveProgressBar()]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def with_flags(message: str) -> str:
    """Return a message of the library in the words of the command line."""
    text = printable(spelled(message, TERMS))
    # A term such as "the signal" may begin the sentence.
    return "T" + text[1:] if text.startswith("the ") else text


def describe(error: BaseException, about: Path | None = None) -> str:
    """Return the cause of an error, without repeating the file's name."""
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename
        if not name or (about and Path(name).absolute() == about.absolute()):
            return f"{error.strerror}."
        return printable(f"{error.strerror}: {os.fspath(name)}")
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --jobs, or split the file."
    if isinstance(error, OSError | ValueError | TypeError):
        return with_flags(message_of(error))
    return printable(f"{type(error).__name__}: {error}")


def tell_problems(path: Path, outcome: Outcome[T]) -> tuple[list[str], str]:
    """Print the warnings and the error of a file, and return their words."""
    warnings = list(dict.fromkeys(map(with_flags, outcome.warnings)))
    for warning in warnings:
        log.warning("%s: %s", path, warning)
    error = describe(outcome.error, path) if outcome.error else ""
    if error:
        log.error("%s: %s", path, error)
    return warnings, error


def tell_findings(name: str, summary: Summary, n_files: int) -> None:
    """Print the findings that are no warnings.

    If there are many files, each signal gets a single line.
    """
    sentences = summary.sentences(warnings=False)
    if sentences and n_files > _MOST_FILES_IN_FULL:
        notes = [x for x in summary.notable_findings if not x.is_warning]
        sentences = [one_line(notes)]
    for sentence in sentences:
        log.info("found: %s: %s", name, with_flags(sentence))


def tell_passed_over(paths: Sequence[Path]) -> None:
    """Name the files of a folder that are of no kind that can be read."""
    if paths:
        is_loss = any(map(formats.may_be_sound, paths))
        log.log(
            logging.WARNING if is_loss else logging.INFO,
            f"{len(paths)} passed over, because they are not {formats.NAMES}: "
            + ", ".join(map(str, paths)),
        )


def must_succeed(path: Path, step: Callable[[Path], T]) -> T:
    """Return ``step(path)``, or end the command if that fails.

    The warnings and the error of the step name the file.
    """
    outcome = attempt(lambda: step(path))
    if outcome.error is not None:
        raise ValueError(f"{path}: {describe(outcome.error, path)}")
    tell_problems(path, outcome)
    return cast(T, outcome.result)


def shows_progress() -> bool:
    """Tell whether a progress bar has a person to watch it."""
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
