"""The command ``sweep``: write the signal to play."""

import argparse
from pathlib import Path

import numpy as np
import pyfar as pf

from pyfar_rirflow._app.cli import terminal, values
from pyfar_rirflow._app.files import atomic, audio
from pyfar_rirflow._checks import MAX_SAMPLES

SUMMARY = "write an exponential sweep to play in the room"
EXAMPLES = (
    "-o sweep.wav",
    "-o sweep.wav --length 15s --silence 8s --repeat 2",
    "-o sweep.wav --frequency-range 50 16000 --level -12",
)
_AUDIBLE_HZ = 20, 20000
_HIGHEST_SHARE = 0.46  # of the sampling rate; converters filter out the rest
_LEAD_IN_SECONDS = 0.5  # since some players swallow the beginning of a file
_FADE_SECONDS = 0.01  # against a click at the end
_SHORTEST_SECONDS = 0.1


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help="the audio file to write, with 24 bits",
    )
    parser.add_argument(
        "--length",
        type=values.length,
        default=5,
        metavar="TIME",
        help="the length of the sweep; twice as long gives 3 dB more range "
        "(default: 5s)",
    )
    parser.add_argument(
        "--silence",
        type=values.length,
        default=4,
        metavar="TIME",
        help="the silence after each sweep, which should be longer than the "
        "reverberation time (default: 4s)",
    )
    values.add_frequency_range(parser, "the range of the sweep", "20 20000")
    parser.add_argument(
        "--level",
        type=values.number(float, lambda x: -60 <= x <= 0, "from -60 to 0"),
        default=-6,
        metavar="DB",
        help="the peak in dB re full scale (default: -6)",
    )
    parser.add_argument(
        "--repeat",
        type=values.number(int, lambda n: n > 0, "a whole number from 1"),
        default=1,
        metavar="N",
        help="the number of sweeps; with several, a disturbance of one does "
        "little harm (default: 1)",
    )
    parser.add_argument(
        "--sampling-rate",
        type=values.sampling_rate,
        default=48000,
        metavar="HZ",
        help="the sampling rate (default: 48000)",
    )


def run(options: argparse.Namespace) -> bool:
    """Write the file."""
    path, rate = options.output, options.sampling_rate
    if path.is_dir() or path.suffix.lower() not in audio.CONTAINERS:
        raise ValueError(f"{path} cannot hold a sweep. End it with .wav.")
    low, high = _frequency_range(options)
    if options.length < _SHORTEST_SECONDS:
        raise ValueError(f"--length must be at least {_SHORTEST_SECONDS}s.")
    period = options.length + options.silence
    seconds = _LEAD_IN_SECONDS + min(options.repeat, MAX_SAMPLES) * period
    if seconds * rate > MAX_SAMPLES:
        raise ValueError(
            f"The file would last {seconds:.4g} s, but at {rate} Hz only "
            f"{MAX_SAMPLES // rate} s can be deconvolved. Lower --length, "
            "--silence or --repeat."
        )
    if not options.overwrite:
        atomic.refuse_existing(path)
    sweep = pf.signals.exponential_sweep_time(
        round(options.length * rate),
        (low, high),
        n_fade_out=round(_FADE_SECONDS * rate),
        amplitude=10 ** (options.level / 20),
        sampling_rate=rate,
    )
    once = np.pad(sweep.time[0], (0, round(options.silence * rate)))
    lead_in = round(_LEAD_IN_SECONDS * rate)
    samples = np.pad(np.tile(once, options.repeat), (lead_in, 0))
    with atomic.replacing(path, overwrite=options.overwrite) as partial:
        audio.write_new(partial, samples[None], rate)
    terminal.log.info(
        f"{path} sweeps from {low:g} to {high:g} Hz, and lasts {seconds:g} s. "
        "Record all of it, and keep the file for -x."
    )
    return True


def _frequency_range(options: argparse.Namespace) -> tuple[float, float]:
    rate = options.sampling_rate
    default = _AUDIBLE_HZ[0], min(_AUDIBLE_HZ[1], _HIGHEST_SHARE * rate)
    low, high = options.frequency_range or default
    if not 0 < low < high <= rate / 2:
        raise ValueError(
            f"--frequency-range is {low:g} {high:g}. Give the lowest and then "
            f"the highest frequency, above 0 and up to {rate / 2:g} Hz."
        )
    return low, high
