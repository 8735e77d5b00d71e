"""From the options of a command to the keywords of its function."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyfar as pf

import pyfar_rirflow as rf
from pyfar_rirflow._cli.messages import read_needed
from pyfar_rirflow._files.formats import read_signal
from pyfar_rirflow._files.labels import read_gaps


def further_files(options: argparse.Namespace) -> list[Path]:
    """Return the files that are read beside the inputs."""
    paths = map(vars(options).get, ("excitation", "noise", "labels"))
    return [path for path in paths if path]


def measurement_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that the restorations and the posterior share."""
    return {
        "noise": options.noise and read_needed(read_signal, options.noise),
        "joint_axis": None if options.independent_channels else -1,
    }


def restoration(
    options: argparse.Namespace,
) -> tuple[Callable[..., pf.Signal], dict[str, Any]]:
    """Return the function that the options ask for, and its keywords."""
    keywords = measurement_keywords(options) | {"method": options.method}
    if options.command == "denoise":
        return rf.denoise, keywords
    if options.command == "inpaint":
        return rf.inpaint, keywords | _gap_keywords(options)
    if options.threshold is not None and not options.clipped:
        raise ValueError("--threshold is for clipping. Add --clipped.")
    keywords |= _excitation_keywords(options)
    if options.clipped:
        return rf.deconvolve_clipped, keywords | {
            "threshold": options.threshold
        }
    return rf.deconvolve_robust if options.robust else rf.deconvolve, keywords


def _excitation_keywords(options: argparse.Namespace) -> dict[str, Any]:
    excitation = read_needed(read_signal, options.excitation)
    length, band = options.length, options.frequency_range
    return {
        "system_input": excitation,
        "n_samples": length and round(length * excitation.sampling_rate),
        "frequency_range": band and tuple(band),
    }


def _gap_keywords(options: argparse.Namespace) -> dict[str, Any]:
    if options.labels:
        return {"gaps": read_needed(read_gaps, options.labels), "unit": "s"}
    # Zero is the same in any unit.
    units = {unit for gap in options.gap for value, unit in gap if value}
    if len(units) > 1:
        raise ValueError(
            "--gap mixes samples and times. Give every limit in samples, or "
            "end every limit with s or ms."
        )
    return {
        "gaps": [(start, stop) for (start, _), (stop, _) in options.gap],
        "unit": units.pop() if units else "samples",
    }
