"""What a worker does with one file for the command ``analyze``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._api.steps import restore
from pyfar_rirflow._app.batch import loop
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import ambisonic, terminal
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._app.report.report import (
    PositionResult,
    evaluate_position,
)
from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._parameters.table import concatenated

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
    settings = settings.for_file(file.path)

    def evaluate(signal: pf.Signal, own_seed: int) -> PositionResult:
        posterior = fitted(settings, signal, arguments)
        return evaluated(
            settings, signal, posterior, arguments, own_seed, report_format
        )

    entropy = loop.batch_entropy(seed)
    results = loop.for_each_signal(evaluate, signals, file.name, entropy)
    axes = settings.conventions.axes
    return [
        replace(x, name=loop.signal_label("", name, len(signals)), axes=axes)
        for name, x in results.items()
    ]


def fitted(
    settings: InputSettings, signal: pf.Signal, arguments: dict[str, Any]
) -> Posterior:
    """Fit the channels of a signal that give the room parameters.

    ``settings`` have the conventions of its file, and ``arguments`` are those
    of ``Posterior.parameters``.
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
    problem = settings.problem(signal)
    return Posterior(problem, settings.method, False, corrections)


def evaluated(
    settings: InputSettings,
    signal: pf.Signal,
    posterior: Posterior,
    arguments: dict[str, Any],
    seed: int,
    report_format: str,
) -> PositionResult:
    """Return the room parameters of a signal, given the result of `fitted`."""
    include = arguments["include"]
    has_own_fit = settings.picks_components and "JLF" in include
    if has_own_fit:
        include = [name for name in include if name != "JLF"]
    result = evaluate_position(
        posterior,
        arguments | {"include": include},
        seed,
        for_page=report_format == "page",
        spell=terminal.with_flags,
    )
    _warn_if_like_ambisonics(posterior.cshape[-1], settings)
    if not has_own_fit:
        return result
    lateral = ambisonic.lateral_table(
        settings, signal, result.summary, arguments, seed
    )
    return replace(result, table=concatenated([result.table, lateral]))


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
