"""The public function that writes a report."""

import datetime
import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, cast

import pyfar as pf

from pyfar_rirflow._api.arguments import generator
from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._api.posteriors import posterior
from pyfar_rirflow._app.batch.outcome import attempt
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._app.report.content import (
    SEEDS,
    Analysis,
    Measurement,
    Report,
)
from pyfar_rirflow._app.report.front import Front
from pyfar_rirflow._app.report.parameter_page import parameter_page
from pyfar_rirflow._app.report.workbook import write_workbook
from pyfar_rirflow._findings.finding import warn_of
from pyfar_rirflow._findings.messages import (
    joined,
    message_of,
    printable,
    warn,
)
from pyfar_rirflow._parameters.interval import check_interval

Position: TypeAlias = pf.Signal | Posterior


def write_report(
    positions: Position | Iterable[Position] | Mapping[str, Position],
    file: str | os.PathLike[str],
    *,
    title: str | None = None,
    date: str | datetime.date | None = None,
    notes: str | None = None,
    target: tuple[float, float] | None = None,
    num_fractions: int = 1,
    include: str | Iterable[str] = (),
    reference: pf.Signal | None = None,
    n_draws: int = 50,
    level: float = 0.9,
    seed: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report of the command ``analyze``: a page or a workbook.

    Parameters
    ----------
    positions : pyfar.Signal or Posterior, or a list or dict of them
        The response of each position. The keys of a dict are their names. For
        a recording of a sweep, pass its :py:func:`posterior_deconvolve`.
    file : path
        Ends in ``.html`` or ``.xlsx``.
    title, date, notes : str, optional
        They stand at the top. The default date is today's.
    target : (float, float), optional
        The range in seconds in which the mid-band T30 should lie.
    num_fractions, include, reference, n_draws, level : optional
        As in :py:meth:`Posterior.parameters`.
    seed : int, optional
        The report names it, so that the same numbers can be found again.
    overwrite : bool, optional
        Whether to replace a file that exists.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> seats = {
    ...     f"Seat {n}": rf.synthetic.add_noise(rf.synthetic.room(seed=n), 60)
    ...     for n in (1, 2, 3)}
    >>> rf.write_report(
    ...     seats, "aula.html", title="Aula", target=(0.8, 1.1),
    ...     overwrite=True)  # doctest: +SKIP
    """
    front, path = Front.checked(title, date, notes, target), Path(file)
    is_page = path.suffix.lower() in (".html", ".htm")
    if not is_page and path.suffix.lower() != ".xlsx":
        raise ValueError(
            f"{path} cannot hold a report. End it with .html or .xlsx."
        )
    if not overwrite:
        atomic.refuse_existing(path)
    seed = secrets.randbelow(SEEDS) if seed is None else seed
    rng, named = generator(seed), _named(positions)
    analysis = Analysis(
        num_fractions,
        [include] if isinstance(include, str) else list(include),
        reference,
        *check_interval(n_draws, level),
        for_page=is_page,
    )
    measurements = [
        _measure(analysis, name, given, int(rng.integers(SEEDS)))
        for name, given in named.items()
    ]
    report = Report(measurements, {}, front, analysis.described(seed), -1)
    warn_of(report.outliers)
    with atomic.replacing(path, overwrite=overwrite) as partial:
        if is_page:
            partial.write_text(parameter_page(report), "utf-8")
        else:
            write_workbook(report, partial)


def _measure(
    analysis: Analysis, name: str, given: Position, seed: int
) -> Measurement:
    """Evaluate one position, and name it in its warnings and its error."""

    def task() -> Measurement:
        found = given if isinstance(given, Posterior) else posterior(given)
        return analysis.measure(found, seed)

    outcome, prefix = attempt(task), f"In '{name}':"
    for warning in outcome.warnings:
        warn(joined([prefix, warning]))
    if isinstance(outcome.error, ValueError):
        raise ValueError(joined([prefix, message_of(outcome.error)]))
    if outcome.result is None:
        raise cast(Exception, outcome.error)
    return replace(outcome.result, name=name)


def _named(
    positions: Position | Iterable[Position] | Mapping[str, Position],
) -> dict[str, Position]:
    if isinstance(positions, pf.Signal) or not isinstance(positions, Iterable):
        positions = [positions]
    if not isinstance(positions, Mapping):
        positions = {f"Position {n}": x for n, x in enumerate(positions, 1)}
    if not positions:
        raise ValueError("positions is empty. Pass at least one response.")
    for given in positions.values():
        if not isinstance(given, pf.Signal | Posterior):
            raise TypeError(
                "Each position must be a pyfar.Signal or a Posterior, not "
                f"{type(given).__name__}. Read a file with "
                "pyfar.io.read_audio."
            )
    return {printable(name): given for name, given in positions.items()}
