"""What a worker does with one file for the command ``analyze``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pyfar as pf

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._api.steps import restore
from pyfar_rirflow._app.batch import loop
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import terminal
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._app.report.report import (
    PositionResult,
    evaluate_position,
)
from pyfar_rirflow._findings.messages import warn

# The numbers of channels of ambisonics, from the first to the seventh order.
_AMBISONIC_CHANNEL_COUNTS = [(order + 1) ** 2 for order in range(1, 8)]


def analyze_file(
    settings: InputSettings,
    arguments: dict[str, Any],
    seed: int,
    report_format: str,
    file: InputFile,
) -> list[PositionResult]:
    """Evaluate each signal of a file, in a worker.

    A worker knows only the absolute path. So a result's name is only what
    follows the path, which is nothing unless the file holds several signals.
    """
    signals = formats.read_signals(file.path)
    settings = replace(settings, is_ambisonic=formats.is_ambisonic(file.path))

    def evaluate(signal: pf.Signal, own_seed: int) -> PositionResult:
        problem = settings.problem(signal)
        posterior = Posterior(problem, settings.method, progress=False)
        result = evaluate_position(
            posterior,
            arguments,
            own_seed,
            for_page=report_format == "page",
            spell=terminal.with_flags,
        )
        _warn_if_like_ambisonics(posterior.cshape[-1], settings)
        return result

    entropy = loop.batch_entropy(seed)
    results = loop.for_each_signal(evaluate, signals, file.name, entropy)
    axes = formats.axis_names(file.path)
    return [
        replace(x, name=loop.signal_label("", name, len(signals)), axes=axes)
        for name, x in results.items()
    ]


def _warn_if_like_ambisonics(n_channels: int, settings: InputSettings) -> None:
    are_averaged = not settings.channels and settings.joint_axis is not None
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
    settings = replace(
        settings, noise=None, is_ambisonic=formats.is_ambisonic(path)
    )
    if signal.cshape == (1,) and settings.loopback is None:
        settings = replace(settings, channels=None)
    if not settings.is_recording:
        return settings.measured(signal)
    response, _ = restore(settings.problem(signal), "fast", seed, False)
    return response
