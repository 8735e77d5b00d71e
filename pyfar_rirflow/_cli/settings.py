"""From the options of a command to the keywords of its function."""

import argparse
import functools
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyfar as pf

import pyfar_rirflow as rf
from pyfar_rirflow._cli.inputs import Call, Channels, pick
from pyfar_rirflow._cli.messages import printable, read_needed, say
from pyfar_rirflow._files.formats import read_signal
from pyfar_rirflow._files.labels import read_gaps

# A response lasts under a minute, and its first 60 samples are rarely damaged.
# So limits up to this number, without a unit, were probably meant as seconds.
_LIKE_SECONDS = 60


def further_files(options: argparse.Namespace) -> list[Path]:
    """Return the files that are read beside the inputs."""
    paths = map(
        vars(options).get,
        ("excitation", "noise", "labels", "reference", "dry"),
    )
    return [path for path in paths if path]


def measurement_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that the restorations and the posterior share."""
    return {
        "noise": options.noise and read_needed(read_signal, options.noise),
        "joint_axis": joint_axis(options),
        "method": _method(options),
    }


def joint_axis(options: argparse.Namespace) -> int | None:
    """Return the axis whose channels are one measurement."""
    return None if options.independent_channels else -1


def restoration(options: argparse.Namespace) -> Call[pf.Signal]:
    """Return the restoration that the options ask for."""
    keywords = measurement_keywords(options)
    if options.command == "deconvolve":
        name, more = _deconvolution(options)
        # Here the length includes the latency, which --trim removes later.
        seconds = None if options.trim else options.length
        function = getattr(rf, name)
        return Call(
            function, keywords | more, chosen_channels(options), seconds
        )
    if options.command == "inpaint":
        keywords |= _gap_keywords(options)
    return Call(
        getattr(rf, options.command), keywords, chosen_channels(options)
    )


def posterior(options: argparse.Namespace) -> Call[rf.Posterior]:
    """Return the posterior that the options of ``analyze`` ask for."""
    keywords = measurement_keywords(options)
    if _has_recordings(options):
        name, more = _deconvolution(options)
        function = getattr(rf, f"posterior_{name}")
        return Call(
            function, keywords | more, chosen_channels(options), options.length
        )
    if flags := _deconvolution_flags(options):
        raise ValueError(
            f"{flags[0].split()[0]} is for recordings. Add -x with their "
            "excitation, or leave it out for responses."
        )
    return Call(rf.posterior, keywords, chosen_channels(options))


def parameter_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of ``Posterior.parameters``, but for the seed."""
    reference = options.reference and read_needed(
        functools.partial(_read_reference, options), options.reference
    )
    return {
        "num_fractions": 3 if options.thirds else 1,
        "include": options.include,
        "reference": reference,
        "n_draws": options.draws,
        "level": options.level,
    }


def described(options: argparse.Namespace) -> dict[str, str]:
    """Return the settings of ``analyze`` for a report."""
    position = "channel" if options.independent_channels else "measurement"
    entries = {
        "Software": f"pyfar_rirflow {rf.__version__}, with "
        + " and ".join(f"{x} {version(x)}" for x in ("pyfar", "pyrato")),
        "Bands": "third octaves" if options.thirds else "octaves",
        "Positions": f"each {position} is one"
        + "; its channels are averaged" * (not options.independent_channels),
        "Intervals": f"{100 * options.level:g} %, from {options.draws} draws",
        "Seed": str(options.seed),
        "Further measures": ", ".join(options.include),
        "Excitation": options.excitation,
        "Channels": ", ".join(map(str, options.channel or ())),
        "Sudden sounds": options.sudden_sounds,
        "Deconvolution": " ".join(_deconvolution_flags(options)),
        "Noise recording": options.noise,
        "Reference of G": options.reference,
    }
    return {name: printable(str(x)) for name, x in entries.items() if x}


def excitation(options: argparse.Namespace) -> pf.Signal | None:
    """Return the file of ``-x``, or its chosen channel."""
    number = options.excitation_channel
    if number is not None and not options.excitation:
        raise ValueError("--excitation-channel is for -x. Leave it out.")

    def read(path: Path) -> pf.Signal:
        signal = read_signal(path)
        if number is None:
            return signal
        return pick(signal, [number], "--excitation-channel")

    return options.excitation and read_needed(read, options.excitation)


def _method(options: argparse.Namespace) -> str | rf.Fast:
    name: str = vars(options).get("method", "fast")
    if options.sudden_sounds == "auto":
        return name
    if name != "fast":
        raise ValueError(
            f"--method {name} has no --sudden-sounds. Leave out one of them."
        )
    return rf.Fast(sudden_sounds=options.sudden_sounds)


def _has_recordings(options: argparse.Namespace) -> bool:
    return bool(options.excitation) or options.loopback is not None


def chosen_channels(options: argparse.Namespace) -> Channels:
    """Return what ``--channel`` and ``--loopback`` say."""
    channels = Channels(options.channel, vars(options).get("loopback"))
    if channels.loopback in (channels.chosen or ()):
        raise ValueError(
            f"Channel {channels.loopback} is the loopback. Give --channel "
            "the microphones, or leave it out to use all other channels."
        )
    return channels


def _read_reference(options: argparse.Namespace, path: Path) -> pf.Signal:
    """Read it as what the inputs are: a response, or a recording."""
    signal = read_signal(path)
    is_single = signal.cshape == (1,) and options.loopback is None
    channels = Channels() if is_single else chosen_channels(options)
    if not _has_recordings(options):
        return channels.measured(signal)
    keywords = _excitation_keywords(options) | {"seed": options.seed}
    return Call(rf.deconvolve, keywords, channels, options.length)(signal)


def _deconvolution(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """Return the name of the function, and its own keywords."""
    if options.threshold is not None and not options.clipped:
        raise ValueError("--threshold is for clipping. Add --clipped.")
    keywords = _excitation_keywords(options)
    if options.clipped:
        keywords["threshold"] = options.threshold
    if not options.robust:
        return "deconvolve" + "_clipped" * options.clipped, keywords
    if options.clipped and vars(options).get("method") == "paper":
        raise ValueError(
            "--method paper has no model for --robust and --clipped together. "
            "Leave out --method, or one of the two."
        )
    return "deconvolve_robust", keywords


def _deconvolution_flags(options: argparse.Namespace) -> list[str]:
    band = options.frequency_range
    flags = {
        "--robust": options.robust,
        "--clipped": options.clipped,
        f"--threshold {options.threshold}": options.threshold,
        f"--length {options.length}": options.length,
        f"--frequency-range {' '.join(map(str, band or ()))}": band,
    }
    numbered = {
        "--loopback": options.loopback,
        "--excitation-channel": options.excitation_channel,
    }
    return [flag for flag, value in flags.items() if value] + [
        f"{flag} {n}" for flag, n in numbered.items() if n is not None
    ]


def _excitation_keywords(options: argparse.Namespace) -> dict[str, Any]:
    band, played = options.frequency_range, excitation(options)
    return {"system_input": played, "frequency_range": band and tuple(band)}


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
    for (start, _), (stop, unit) in options.gap:
        if unit == "samples" and start < stop <= _LIKE_SECONDS:
            say(
                f"warning: --gap {start:g} {stop:g} counts samples. For "
                f"seconds, write --gap {start:g}s {stop:g}s."
            )
    return {
        "gaps": [(start, stop) for (start, _), (stop, _) in options.gap],
        "unit": units.pop() if units else "samples",
    }
