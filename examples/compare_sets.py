"""Bury the head orientations of a SOFA file in noise, and restore them.

The tails are compared in the 0.1 s after the decay has sunk 5 dB under the
noise, in the octave at 500 Hz.
"""

import argparse
from pathlib import Path

import comparison
import numpy as np

import pyfar_rirflow as rf

RANGE_DB = 30  # of the loudest 10 ms over the noise, at 500 Hz
DEPTH_DB = 5  # under the noise, where the compared part begins
FRAME_SECONDS = 0.01
TAIL_SECONDS = 0.1
MID_OCTAVE = list(comparison.OCTAVES).index(500)
METHODS = {"pair by pair": -1, "as one set": (0, 1)}


def in_octaves(brirs: np.ndarray, rate: int) -> np.ndarray:
    """Filter (orientation, ear, sample), and put the octaves first."""
    bands = np.apply_along_axis(comparison.octaves, -1, brirs, rate)
    return np.moveaxis(bands, 2, 0)


def buried(brirs: np.ndarray, rate: int) -> tuple[np.ndarray, slice]:
    """Return the responses in white noise, and the part that is compared."""
    power = np.mean(in_octaves(brirs, rate)[MID_OCTAVE] ** 2, axis=(0, 1))
    size = round(FRAME_SECONDS * rate)
    frames = power[: power.size // size * size].reshape(-1, size).mean(axis=1)
    floor = frames.max() * 10 ** (-RANGE_DB / 10)
    noise = np.random.default_rng(0).standard_normal(brirs.shape)
    noise *= floor**0.5 / comparison.rms(in_octaves(noise, rate)[MID_OCTAVE])
    is_buried = frames < floor * 10 ** (-DEPTH_DB / 10)
    is_buried[: frames.argmax()] = False
    if not is_buried.any():
        raise SystemExit("The responses are too noisy or too short.")
    start = is_buried.argmax() * size
    return brirs + noise, slice(start, start + round(TAIL_SECONDS * rate))


def likeness(tails: np.ndarray) -> dict[str, np.ndarray]:
    """Measure (octave, orientation, ear, sample); each result is (octave,)."""
    norms = np.linalg.norm(tails, axis=-1, keepdims=True)
    unit = tails / norms
    neighbours = np.sum(unit[:, 1:] * unit[:, :-1], axis=-1)
    ears = np.sum(unit[:, :, 0] * unit[:, :, 1], axis=-1)
    steps = np.abs(np.diff(20 * np.log10(norms[..., 0]), axis=1))
    return {
        "Correlation of neighbours": neighbours.mean(axis=(1, 2)),
        "Correlation of the ears": ears.mean(axis=1),
        "Level step in dB": steps.mean(axis=(1, 2)),
    }


def main() -> None:
    """Print each measure for the true and the restored responses."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("sofa", type=Path, help="two ears, in the order of the orientations")
    add("-o", "--output", type=Path, help="a folder for the table as CSV")
    options = parser.parse_args()
    true = rf.read(options.sofa)
    if true.cshape[1:] != (2,) or true.cshape[0] < 2:
        raise SystemExit("The file needs several measurements of two ears.")
    rate = round(true.sampling_rate)
    noisy, tail = buried(true.time, rate)
    responses = {"true": true.time}
    for name, axis in METHODS.items():
        responses[name] = comparison.quietly(
            rf.denoise, noisy, rate, joint_axis=axis
        )
    found = {
        name: likeness(in_octaves(brirs, rate)[..., tail])
        for name, brirs in responses.items()
    }
    rows = [["Measure", *(f"{x} Hz" for x in comparison.centres(rate))]]
    for measure in found["true"]:
        for name, measures in found.items():
            cells = (f"{x:z.2f}" for x in measures[measure])
            rows.append([f"{measure}, {name}", *cells])
    comparison.show("The buried tails", rows, options.output, "sets")


if __name__ == "__main__":
    main()
