"""The option ``--report`` of the restoring commands."""

import argparse
import functools
from collections.abc import Callable, Mapping
from pathlib import Path

import pyfar as pf

import pyfar_rirflow as rf
from pyfar_rirflow._api import digest
from pyfar_rirflow._batch import sources
from pyfar_rirflow._batch.files import Done, Restored
from pyfar_rirflow._batch.outcome import Outcome
from pyfar_rirflow._cli import messages, pictures, settings
from pyfar_rirflow._cli.inputs import Call
from pyfar_rirflow._cli.messages import printable
from pyfar_rirflow._cli.wording import with_flags
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._files import atomic, formats
from pyfar_rirflow._report import page, players
from pyfar_rirflow._report.listening_page import (
    Preview,
    RestoredFile,
    listening_page,
)

_DPI = 80  # as JPEG, a fraction of the size of --plot's picture


def previewer(
    options: argparse.Namespace,
    targets: Mapping[sources.Source, Path],
    call: Call[pf.Signal],
) -> Callable[[Restored], Preview] | None:
    """Return what makes a signal's part of the report, if there is one."""
    path = options.report
    if not path:
        if options.dry:
            raise ValueError("--dry is for the report. Add --report.")
        return None
    if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{path} cannot hold a report. End it with .html.")
    read = [source.path for source in targets]
    sources.refuse_replacing([path], read + settings.further_files(options))
    if not options.overwrite:
        atomic.refuse_existing(path)
    dry = players.built_in_sound()
    if options.dry:
        dry = messages.read_needed(_read_dry, options.dry)
    return functools.partial(_preview, dry, call)


def write_report(
    options: argparse.Namespace,
    targets: Mapping[sources.Source, Path],
    outcomes: Mapping[sources.Source, Outcome[dict[str, Done]]],
) -> None:
    """Write the page. A target without an outcome was kept from before."""
    restored, failures, kept = [], {}, []
    for source in targets:
        name, outcome = printable(str(source.path)), outcomes.get(source)
        if outcome is None:
            kept.append(name)
        elif outcome.error is not None:
            cause = messages.describe(outcome.error, source.path)
            failures[name] = printable(cause)
        else:
            doubts = map(with_flags, dict.fromkeys(outcome.doubts))
            signals = outcome.result or {}
            previews = {
                printable(key): done.preview
                for key, done in signals.items()
                if done.preview
            }
            found = digest.one_line(
                finding
                for done in signals.values()
                for finding in done.findings
            )
            restored.append(
                RestoredFile(
                    name, found, list(map(printable, doubts)), previews
                )
            )
    described = {
        "Software": f"pyfar_rirflow {rf.__version__}",
        "Command": options.command,
        "Output": printable(options.output),
        "Dry sound": printable(str(options.dry or "a synthetic one")),
    }
    text = listening_page(restored, failures, kept, described)
    with atomic.replacing(options.report, overwrite=options.overwrite) as part:
        part.write_text(text, "utf-8")
    messages.say(f"the report is in {options.report}")


def _read_dry(path: Path) -> Array:
    return players.dry_sound(formats.read_signal(path))


def _preview(dry: Array, call: Call[pf.Signal], restored: Restored) -> Preview:
    compared = pictures.comparison(call, restored)
    sounds = players.played_through([compared.before, compared.after], dry)
    before = (
        "Before" if compared.recording is None else "Before (plain division)"
    )
    return Preview(
        list(map(with_flags, compared.sentences(with_warnings=False))),
        "\n".join(map(printable, restored.signal.comment.splitlines())),
        page.embed(pictures.summary(compared, "jpeg", _DPI), "image/jpeg"),
        dict(zip((before, "After"), sounds, strict=True)),
    )
