"""Write and read the audio files and folders of a test."""

from pathlib import Path

import numpy as np
import soundfile
from rooms import LOW_RATE, RATE

ROOT = Path(__file__).parents[2]  # of the repository


def contents(folder):
    """Return the bytes of each file in a tree, by its relative path."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def load(name):
    """Return the samples of a file, of shape (channels, n)."""
    return soundfile.read(name, always_2d=True)[0].T


def save(path, samples, rate=RATE, **options):
    """Write samples of shape (n,) or (channels, n) as floats; return path."""
    Path(path).parent.mkdir(exist_ok=True)
    soundfile.write(path, np.transpose(samples), rate, "FLOAT", **options)
    return path


def save_at_low_rate(path, samples):
    save(path, samples, LOW_RATE)
