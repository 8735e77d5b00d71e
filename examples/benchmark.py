"""Measure speed and memory on synthetic rooms, mostly as ratios.

Run it on a quiet machine::

    python examples/benchmark.py [--only PART ...] [-o FOLDER]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import comparison
import numpy as np
import pyfar as pf
from scipy import fft
from turning_head import turning_head

import pyfar_rirflow as rf

RATE = 48000
Rows = Iterator[tuple[str, float]]


def seconds(*jobs: Callable[[], object], repeats: int = 5) -> np.ndarray:
    """Return the median times of jobs that take turns, after a warm-up."""
    times = np.zeros((repeats + 1, len(jobs)))
    for row, column in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[column]()
        times[row, column] = time.perf_counter() - start
    return np.median(times[1:], axis=0)


def measured(duration: float, n_channels: int = 1) -> pf.Signal:
    """Return a noisy room whose channels are correlated, as an array's are."""
    room = rf.synthetic.room(
        min(duration / 2, 2), duration=duration, n_channels=n_channels, seed=1
    )
    room.time = (room.time + room.time[0]) / 2
    return rf.synthetic.add_noise(room, 30, seed=2)


def peak_memory(
    *signals: pf.Signal, function: Callable[..., object] = rf.denoise
) -> int:
    """Return the most bytes that a restoration allocates at once."""
    tracemalloc.start()
    function(*signals, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def functions() -> Rows:
    """Time the default method on 2 s, beside band-wise TruncShape."""
    noisy, room = measured(2), rf.synthetic.room(1, duration=2, seed=1)
    sweep = pf.signals.exponential_sweep_time(
        RATE, (20, RATE / 2), sampling_rate=RATE
    )
    clean = pf.dsp.convolve(sweep, room).time[0]
    noise = clean.std() / 30 * np.random.default_rng(0).normal(size=clean.size)
    door = np.zeros(clean.size)
    door[36000:48000] = 15 * noise[:12000] * np.hanning(12000)
    limit = np.abs(clean).max() / 4
    jobs = {"denoise": partial(rf.denoise, noisy)}
    for name, samples in {
        "deconvolve": clean + noise,
        "deconvolve_robust": clean + noise + door,
        "deconvolve_clipped": (clean + noise).clip(-limit, limit),
    }.items():
        jobs[name] = partial(
            getattr(rf, name),
            pf.Signal(samples, RATE),
            sweep,
            n_samples=room.n_samples,
        )
    baseline = partial(rf.baselines.truncshape, noisy, bands=True)
    for name, job in jobs.items():
        ours, theirs = seconds(job, baseline)
        yield f"{name}: time in ms", 1e3 * ours
        yield f"{name}: time over that of TruncShape in octaves", ours / theirs


def growth() -> Rows:
    """Measure memory, and what ten times the input costs."""
    large = measured(10, 25)
    share = peak_memory(large) / large.time.nbytes
    yield (
        "denoise, 25 channels of 10 s: extra memory over the input's size",
        share,
    )
    for name, pair in {
        "length": (measured(2), measured(20)),
        "channels": (measured(2, 2), measured(2, 20)),
    }.items():
        one, ten = seconds(*(partial(rf.denoise, each) for each in pair))
        yield f"denoise, ten times the {name}: factor of time", ten / one
        one, ten = map(peak_memory, pair)
        yield f"denoise, ten times the {name}: factor of memory", ten / one


def recordings() -> Rows:
    """Measure deconvolve on long sweeps and recordings, with faults too.

    The memory is what the call allocates, with its result and without its
    input. The response lasts 2 s.
    """
    room = rf.synthetic.room(1, duration=2, seed=1)
    for name, sweep_seconds, idle_seconds in (
        ("sweep of 3 s", 3, 0),
        ("sweep of 30 s", 30, 0),
        ("sweep of 3 s in ten minutes", 3, 595),
    ):
        sweep = pf.signals.exponential_sweep_time(
            sweep_seconds * RATE, (20, RATE / 2), sampling_rate=RATE
        )
        sound = pf.dsp.convolve(sweep, room).time[0]
        n_before = idle_seconds * RATE // 2
        clean = np.pad(sound, n_before)
        noise = np.random.default_rng(0).normal(size=clean.size)
        clean += sound.std() / 100 * noise
        limit = np.abs(clean).max() / 2
        faulty = clean.clip(-limit, limit)
        dropout = n_before + sweep.n_samples // 2
        faulty[dropout : dropout + 256] = 0
        for state, samples in {
            "clean": clean,
            "with clipping and a dropout": faulty,
        }.items():
            pair = pf.Signal(samples, RATE), sweep
            peak = peak_memory(*pair, function=rf.deconvolve)
            yield f"deconvolve, {name}, {state}: memory in MB", peak / 1e6
            (taken,) = seconds(partial(rf.deconvolve, *pair), repeats=1)
            yield f"deconvolve, {name}, {state}: time in s", taken


def orientations() -> Rows:
    """Restore 360 orientations of two ears and 1 s, jointly and in pairs."""
    brirs = rf.synthetic.add_noise(turning_head(360, 1, RATE), 30, seed=2)
    times = []
    for joint_axis in (0, 1), -1:
        start = time.perf_counter()
        rf.denoise(brirs, joint_axis=joint_axis)
        times.append(time.perf_counter() - start)
    name = "denoise, 360 orientations as one set"
    yield f"{name}: time in s", times[0]
    yield f"{name}: time over that pair by pair", times[0] / times[1]
    as_set = partial(rf.denoise, joint_axis=(0, 1))
    yield f"{name}: memory in MB", peak_memory(brirs, function=as_set) / 1e6


def workers() -> Rows:
    """Time a folder of 200 stereo files of 2 s, once the workers are up."""
    with tempfile.TemporaryDirectory() as name:
        source, target = Path(name, "in"), Path(name, "out")
        source.mkdir()
        signal = measured(2, 2)
        for number in range(200):
            path = source / f"{number}.wav"
            pf.io.write_audio(signal, str(path), subtype="FLOAT")
        run = partial(rf.batch, rf.denoise, source, target, overwrite=True)
        one, two = seconds(
            *(partial(run, n_jobs=n) for n in (1, 2)), repeats=2
        )
    yield "200 files: speed of two workers over one", one / two


def paper() -> Rows:
    """Time 1000 steps, beside the FFTs and random numbers that they need."""
    noisy, rng = measured(0.5), np.random.default_rng(0)
    n_bands = 8  # the octaves from 125 Hz to 16 kHz
    n_fft = fft.next_fast_len(noisy.n_samples + 2048, real=True)

    def bare() -> None:
        for _ in range(1000):
            spectrum = fft.rfft(rng.standard_normal(noisy.n_samples), n_fft)
            fft.irfft(np.broadcast_to(spectrum, (n_bands, spectrum.size)))
            rng.standard_normal(noisy.n_samples)

    job = partial(rf.denoise, noisy, method="paper")
    ours, least = seconds(job, bare, repeats=2)
    yield (
        "Paper's method: time over that of its FFTs and random numbers",
        ours / least,
    )


def imports() -> Rows:
    """Time the import in fresh interpreters."""
    script = (
        "from time import perf_counter as now; a = now(); "
        "import pyfar, pyrato; b = now(); import pyfar_rirflow; "
        "print((now() - b) / (b - a))"
    )
    # An installed package has its byte code.
    env = {k: v for k, v in os.environ.items() if "BYTECODE" not in k}
    shares = [
        float(subprocess.check_output([sys.executable, "-c", script], env=env))
        for _ in range(7)
    ]
    yield "Import: % added to pyfar and pyrato", 100 * float(np.median(shares))


def main() -> None:
    """Print the chosen measurements."""
    parts = [
        functions,
        growth,
        recordings,
        orientations,
        workers,
        paper,
        imports,
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    names = [part.__name__ for part in parts]
    add = parser.add_argument
    add("--only", nargs="+", choices=names, default=names)
    add("-o", "--output", type=Path, help="a folder for the table as CSV")
    options = parser.parse_args()
    warnings.simplefilter("ignore", rf.RestorationWarning)  # Lundeby may fail
    rows = [("Measured", "Result")]
    for part in parts:
        if part.__name__ in options.only:
            print(f"Measuring {part.__name__} ...", file=sys.stderr)
            for name, value in part():
                rows.append((name, f"{value:.{2 if value < 100 else 0}f}"))
    comparison.show("Speed and memory", rows, options.output, "benchmark")


if __name__ == "__main__":
    main()
