"""The report on restored files: findings, plots and players."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyfar_rirflow._app.report import page, players

_NOTES = {
    "What is synthetic": (
        "What lay under the noise or in a gap was replaced by a plausible "
        "continuation of the measured decay. An echo or a slower decay that "
        "lies wholly under the noise is lost."
    ),
    "Players": (
        f"Up to {players.DRY_SECONDS} s of a dry sound are convolved with up "
        f"to {players.RESPONSE_SECONDS} s of each response, and compressed. "
        "Before and after are made equally loud, and run in step. Two "
        "channels play as left and right. Of more, only the first plays."
    ),
    "Before a deconvolution": (
        "The recording as it is, divided by the excitation in the frequency "
        "domain. It has the same length and frequency range as the result."
    ),
    "Finishing": (
        "Plots and players show the restoration before it is trimmed, "
        "resampled, faded or normalised."
    ),
}


@dataclass(frozen=True)
class Preview:
    """One restored signal. The plot and the sounds are embedded addresses."""

    findings: list[str]  # those that are no warnings
    comment: str
    plot: str
    sounds: dict[str, str]  # by their label


def listening_page(
    entries: Sequence[object],
    previews: dict[str, dict[str, Preview]],
    kept: list[str],
    settings: dict[str, str],
) -> str:
    """Return the page of a manifest's entries, and their signals' previews.

    ``kept`` names the files whose outputs existed.
    """
    return page.render(
        "listening.html.jinja",
        "player.js",
        title="Restored responses",
        notes=_NOTES,
        settings=settings,
        entries=entries,
        previews=previews,
        kept=kept,
    )
