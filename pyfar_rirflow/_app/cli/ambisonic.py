"""G and JLF of an ambisonic file, and what is in doubt about its levels.

All other parameters are those of W alone. So JLF has a fit of its own, which
holds the figures of eight as well.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.arguments import generator
from pyfar_rirflow._api.problem import Problem
from pyfar_rirflow._api.steps import observe_and_fit
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.files.conventions import Ambisonics
from pyfar_rirflow._findings.finding import sentences
from pyfar_rirflow._findings.messages import joined, warn
from pyfar_rirflow._parameters.ambisonic import FirstOrderField
from pyfar_rirflow._parameters.corrections import ChannelCorrections
from pyfar_rirflow._parameters.filters import chosen_bands
from pyfar_rirflow._parameters.table import Table
from pyfar_rirflow._result.summary import Summary

# A direct sound fits a normalization within this level. The value is chosen by
# hand, under the 3 dB between FuMa and SN3D, and over a microphone's errors.
_MOST_DIRECT_EXCESS_DB = 2
# Files in ACN order that state no normalization have either of these.
_OTHER_ACN_NORMALIZATION = {"N3D": "SN3D", "SN3D": "N3D"}


def check_measures(ambisonics: Ambisonics, include: list[str]) -> None:
    """Refuse the measures of a pair that the components cannot give."""
    if "IACC" in include:
        raise ValueError(
            "IACC needs two ears, but the file is ambisonic. Decode it to a "
            "binaural response first, or ask for JLF."
        )
    if "JLF" in include and not ambisonics.first_order.startswith("WXY"):
        raise ValueError(
            "JLF needs the ambisonic components W, X and Y, but the file has "
            f"only {', '.join(ambisonics.first_order)}. Name an "
            "omnidirectional and a figure-of-eight channel with --channel."
        )


def warn_of_assumed_levels(ambisonics: Ambisonics, measure: str) -> None:
    """Say that a measure rests on a normalization that is not stated."""
    # Both normalizations of ACN order give W the same level. But SOFA's N3D
    # may also hold a factor of the root of 4 pi.
    is_open = measure == "JLF" or ambisonics.normalization != "SN3D"
    if is_open and not ambisonics.is_stated:
        warn(
            "The file does not state its ambisonic normalization. For "
            f"{measure}, it was taken as {_described(ambisonics)}. Check that "
            "against the settings of the microphone."
        )


def lateral_table(
    settings: InputSettings,
    signal: pf.Signal,
    omni: Summary,
    arguments: dict[str, Any],
    seed: int,
) -> Table:
    """Return the rows of JLF; ``omni`` is what the fit of W alone has found.

    ``arguments`` are those of ``Posterior.parameters``.
    """
    ambisonics = settings.conventions.ambisonics
    assert ambisonics
    settings = replace(settings, components=ambisonics.first_order)
    problem = settings.problem(signal)
    corrections = settings.corrections(signal).flat(problem.cshape)
    if not settings.is_recording:
        problem = _with_onsets_of_w(problem, omni, corrections)
    result = observe_and_fit(problem, settings.fast, arguments["progress"])
    field = _with_checked_levels(
        FirstOrderField(result, corrections), ambisonics
    )
    if np.any(field.has_sound & ~field.has_azimuth):
        warn(
            "The direct sound has no clear direction, so JLF takes the source "
            "to be in front of the microphone. Check that it was, and that "
            "the channels are B-format."
        )
    bands = chosen_bands(result.sampling_rate, arguments["num_fractions"])
    table = field.lateral_table(
        bands, arguments["n_draws"], generator(seed), arguments["level"]
    )
    new_causes = set(table["cause"]) - {x.kind for x in omni.findings}
    findings = [x for x in result.summary.findings if x.kind in new_causes]
    for sentence in sentences(findings, n_channels=1):
        warn(joined(["In the figures of eight of JLF:", sentence]))
    return table


def _with_onsets_of_w(
    problem: Problem, omni: Summary, corrections: ChannelCorrections
) -> Problem:
    """Start each component with W, since it may lack the direct sound."""
    delays = corrections.delays.reshape(-1, problem.cshape[-1])
    of_w = omni.directs[:, None] * problem.sampling_rate
    onsets = np.round(of_w + delays[:, :1] - delays)
    onsets = onsets.clip(0, problem.samples.shape[1] - 1)
    given = [None if np.isnan(x) else int(x) for x in onsets.flat]
    return replace(problem, onsets=given)


def _with_checked_levels(
    field: FirstOrderField, ambisonics: Ambisonics
) -> FirstOrderField:
    """Compare the normalization with the direct sound, a plane wave.

    One that is only assumed gives way to the other of ACN order, if that fits.
    """
    if np.isnan(field.excess_db):
        warn_of_assumed_levels(ambisonics, "JLF")
        return field
    if abs(field.excess_db) <= _MOST_DIRECT_EXCESS_DB:
        return field
    other = _OTHER_ACN_NORMALIZATION.get(ambisonics.normalization)
    if other and not ambisonics.is_stated:
        components = ambisonics.first_order
        renamed = Ambisonics.of(
            components, len(components), other, is_stated=False
        )
        gains = np.resize(renamed.channel_gains, field.result.n_channels)
        corrections = field.corrections._replace(gains=gains)
        other_field = replace(field, corrections=corrections)
        if abs(other_field.excess_db) <= _MOST_DIRECT_EXCESS_DB:
            warn(
                "The file does not state its ambisonic normalization. JLF "
                f"takes it as {other}, which fits the direct sound, and not "
                f"as the usual {ambisonics.normalization}."
            )
            return other_field
    warn(
        f"The file was taken as {_described(ambisonics)}. But then the direct "
        f"sound is {field.excess_db:+.1f} dB in the figures of eight relative "
        "to W, and not 0 dB. So JLF may be wrong. Check the format and the "
        "gains of the channels."
    )
    return field


def _described(ambisonics: Ambisonics) -> str:
    """Name a normalization, and what it means for the level of W."""
    w_db = 20 * np.log10(abs(ambisonics.gains["W"]))
    level = f"{w_db:.0f} dB under" if w_db else "as"
    return f"{ambisonics.normalization}, with W {level} the sound pressure"
