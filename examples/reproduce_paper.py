"""Run the five experiments of the RIRFlow paper, with both methods.

Writes reproduction.csv and the paper's kinds of figure. The scores of each
group of methods are kept in the output folder, so that one group can be run
again alone. With 30 rooms, the group `paper` takes about 20 minutes.
"""

import argparse
import csv
import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
import pyrato
from scipy.signal import resample_poly

import pyfar_rirflow as rf

RATE = 8000
BANDS = (125, 250, 500, 1000, 2000)
GROUPS = ("baselines", "paper", "fast")
COLORS = {"paper": "tab:blue", "fast": "tab:green"}


class Trial(NamedTuple):
    """One degraded measurement, and the ways to restore it."""

    restore: Callable[..., pf.Signal]  # takes method, noise and seed
    noise: float
    baseline_name: str
    baseline: Callable[[], pf.Signal]


def rms(samples):
    """Return the root mean square."""
    return float(np.sqrt(np.mean(samples**2)))


def denoising(room, rng, snr):
    """Add white noise, relative to the first 50 ms."""
    noisy = rf.synthetic.add_noise(room, snr, seed=rng)
    noise = rms((noisy - room).time)
    return Trial(partial(rf.denoise, noisy), noise, "untreated", noisy.copy)


def inpainting(room, rng):
    """Remove 0.1 to 0.2 s and 0.5 to 1 s, at 100 dB SNR."""
    times = room.times
    gaps = ((times >= 0.1) & (times < 0.2)) | ((times >= 0.5) & (times < 1))
    noise = 1e-5 * rms(room.time)
    samples = room.time + rng.normal(0, noise, room.n_samples)
    cut = pf.Signal(samples * ~gaps, RATE)
    return Trial(partial(rf.inpaint, cut, gaps), noise, "untreated", cut.copy)


def sweeping(room, rng, fault=None):
    """Record a sweep of 1 s at 30 dB SNR, with one further fault."""
    sweep = pf.signals.exponential_sweep_time(
        RATE, (20, RATE / 2), sampling_rate=RATE
    )
    samples = pf.dsp.convolve(sweep, room).time
    restore, name, baseline, options = rf.deconvolve, "L2", rf.baselines.l2, {}
    if fault == "clipping":
        level = 0.1 * np.abs(samples).max()
        samples, options = (
            np.clip(samples, -level, level),
            {"threshold": level},
        )
        restore, name = rf.deconvolve_clipped, "L2Declip"
        baseline = rf.baselines.l2_declip
    noise = rms(samples) * 10 ** (-30 / 20)
    samples = samples + rng.normal(0, noise, samples.shape)
    if fault == "laplace":
        samples += rng.laplace(0, noise / np.sqrt(2), samples.shape)
        restore, name = rf.deconvolve_robust, "Huber"
        baseline = rf.baselines.huber
    given = (pf.Signal(samples, RATE), sweep)
    options["n_samples"] = room.n_samples
    return Trial(
        partial(restore, *given, **options),
        noise,
        name,
        partial(baseline, *given, **options),
    )


EXPERIMENTS = {
    "Denoising 20 dB": partial(denoising, snr=20),
    "Denoising 30 dB": partial(denoising, snr=30),
    "Denoising 40 dB": partial(denoising, snr=40),
    "Deconvolution": sweeping,
    "Robust deconvolution": partial(sweeping, fault="laplace"),
    "Inpainting": inpainting,
    "Declipping": partial(sweeping, fault="clipping"),
}


def methods(group, experiment, trial, steps):
    """Return a group's methods by name. Only `paper` is told the noise."""
    if group == "fast":
        return {group: partial(trial.restore, method="fast", seed=0)}
    if group == "paper":
        options = {"method": rf.Paper(steps=steps), "noise": trial.noise}
        return {group: partial(trial.restore, seed=0, **options)}
    found = {trial.baseline_name: trial.baseline}
    if experiment != "Inpainting":
        name = f"{trial.baseline_name} + TruncShape".removeprefix(
            "untreated + "
        )
        found[name] = lambda: rf.baselines.truncshape(trial.baseline(), seed=0)
    return found


def decibels(ratio):
    """Return a ratio of energies in dB, no lower than -200."""
    return 10 * np.log10(np.maximum(ratio, 1e-20))


def t30(response):
    """Return pyrato's T30 per octave band."""
    bands = pf.dsp.filter.fractional_octave_bands(
        response, 1, frequency_range=(BANDS[0], BANDS[-1]), order=6
    )
    edc = pyrato.edc.schroeder_integration(bands)
    edc.time = np.maximum(edc.time / edc.time[..., :1], 1e-30)
    return pyrato.parameters.reverberation_time_linear_regression(edc, "T30")


def decay_curve(response):
    """Return the broadband energy decay curve in dB, every 10 ms."""
    edc = pyrato.edc.schroeder_integration(response)
    return decibels(edc.time.ravel()[:: RATE // 100]).tolist()


def score(method, room):
    """Run one method on one room and score the result."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rf.RestorationWarning)
        estimate = method()
    seconds = time.process_time() - start
    frames = rf.metrics.st_nmse(estimate, room).time[0]
    bands = rf.metrics.st_nmse_bands(estimate, room).freq[0]
    return {
        "seconds": seconds,
        "warnings": [str(warning.message) for warning in caught],
        "edc": rf.metrics.edc_error(estimate, room).freq.mean(),
        "t30": 100 * np.median(np.abs(t30(estimate) / t30(room) - 1)),
        "st_nmse": decibels(frames.mean()),
        "st_nmse_bands": decibels(bands).tolist(),
        "st_nmse_frames": decibels(frames).tolist(),
        "curve": decay_curve(estimate),
    }


def run(group, rooms, steps):
    """Return scores[experiment][method][room] of one group."""
    scores = {}
    for number, (experiment, degrade) in enumerate(EXPERIMENTS.items()):
        print(f"{group}: {experiment}", flush=True)
        rows = scores[experiment] = {}
        for index, room in enumerate(rooms):
            # Every group meets the same noise.
            trial = degrade(room, np.random.default_rng([number, index]))
            for name, method in methods(
                group, experiment, trial, steps
            ).items():
                rows.setdefault(name, []).append(score(method, room))
    return scores


def read_rooms(folder, count, example):
    """Return rooms by name, evenly spread over the lengths from 0.5 s up.

    The example comes first: the file of that name, or the middle one.
    """
    found = {}
    for path in sorted(folder.glob("*.[wW][aA][vV]")):
        audio = pf.io.read_audio(path)
        samples = resample_poly(
            audio.time[0], RATE, round(audio.sampling_rate)
        )
        if samples.any() and (
            samples.size >= RATE / 2 or example in path.stem
        ):
            found[path.stem] = pf.Signal(samples / np.abs(samples).max(), RATE)
    if not found:
        raise SystemExit(f"{folder} holds no WAV file of at least 0.5 s.")
    names = sorted(found, key=lambda name: found[name].n_samples)
    first = next((n for n in names if example in n), names[len(names) // 2])
    names.remove(first)
    places = np.linspace(0, len(names) - 1, min(count - 1, len(names)))
    return {n: found[n] for n in [first, *(names[round(p)] for p in places)]}


def synthetic_rooms(count):
    """Return rooms by name, with reverberation times from 0.3 to 2 s."""
    return {
        f"synthetic {seconds:.2f} s": rf.synthetic.room(
            {125: 1.2 * seconds, 4000: 0.8 * seconds},
            duration=1.5 * seconds,
            sampling_rate=RATE,
            seed=index,
        )
        for index, seconds in enumerate(np.geomspace(0.3, 2, count))
    }


def column(rows, key):
    """Return one score of all rooms."""
    return np.array([row[key] for row in rows])


def write_table(scores, path):
    """Write and print the scores, summarised over the rooms."""
    table = [
        ["Experiment", "Method", "EDC error (dB)", "T30 error (%)"]
        + ["ST-NMSE (dB)", "Warned", "CPU time (s)"]
    ]
    for experiment, by_method in scores.items():
        for name, rows in by_method.items():
            table.append(
                [
                    experiment,
                    name,
                    f"{column(rows, 'edc').mean():.1f}",
                    f"{np.median(column(rows, 't30')):.1f}",
                    f"{column(rows, 'st_nmse').mean():.1f}",
                    sum(bool(row["warnings"]) for row in rows),
                    f"{column(rows, 'seconds').mean():.2f}",
                ]
            )
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(table)
    for row in table:
        print("{:21}{:22}{:>15}{:>15}{:>14}{:>8}{:>14}".format(*row))


def color(name):
    """Return the one colour of a method in all figures."""
    return COLORS.get(name, "tab:orange" if "Trunc" in name else "tab:gray")


def panels(scores, path, xlabel, ylabel, draw):
    """Save a figure with one panel for each of six experiments."""
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
    shown = [name for name in scores if name != "Denoising 20 dB"]
    for ax, experiment in zip(axes.flat, shown, strict=True):
        draw(ax, scores[experiment])
        ax.set_title(experiment)
    lines, _ = axes[0, 0].get_legend_handles_labels()
    labels = [
        line.get_label().replace(
            "untreated", "untreated, L2, Huber or L2Declip"
        )
        for line in lines
    ]
    figure.legend(lines, labels, loc="outside upper center", ncols=5)
    figure.supxlabel(xlabel)
    figure.supylabel(ylabel)
    figure.savefig(path, dpi=80)
    plt.close(figure)


def draw_curves(ax, by_method, key, truth=None):
    """Plot a curve in steps of 10 ms, for the example room."""
    for name, rows in by_method.items():
        values = rows[0][key]
        ax.plot(
            np.arange(len(values)) / 100, values, color=color(name), label=name
        )
    if truth is not None:
        ax.plot(np.arange(len(truth)) / 100, truth, "k--", label="true")
        ax.set_ylim(truth[0] - 80, truth[0] + 5)


def draw_bands(ax, by_method):
    """Plot mean and quartiles of the ST-NMSE per band."""
    for place, (name, rows) in enumerate(by_method.items()):
        values = column(rows, "st_nmse_bands")
        x = np.arange(len(BANDS)) + 0.12 * (place - (len(by_method) - 1) / 2)
        ax.vlines(
            x, *np.percentile(values, [25, 75], axis=0), color=color(name)
        )
        ax.plot(x, values.mean(axis=0), "o", color=color(name), label=name)
    ax.set_xticks(range(len(BANDS)), BANDS)


def plot_successes(scores, path):
    """Plot the ST-NMSE of denoising, without the failures of Lundeby."""
    figure, axes = plt.subplots(
        1, 3, figsize=(11, 3.2), sharey=True, layout="constrained"
    )
    for ax, experiment in zip(axes, scores, strict=False):
        labels = []
        for place, (name, rows) in enumerate(scores[experiment].items()):
            kept = [
                row["st_nmse"]
                for row in rows
                if not any("Lundeby's" in text for text in row["warnings"])
            ]
            x = place + np.linspace(-0.2, 0.2, len(kept))
            ax.plot(x, kept, ".", color=color(name))
            if kept:
                ax.hlines(np.mean(kept), place - 0.3, place + 0.3, "k")
            labels.append(f"{name}\n{len(kept)} of {len(rows)}")
        ax.set_xticks(range(len(labels)), labels)
        ax.set_title(experiment)
    axes[0].set_ylabel("ST-NMSE in dB")
    figure.savefig(path, dpi=80)
    plt.close(figure)


def report(scores, example, output):
    """Write the table and the figures."""
    write_table(scores, output / "reproduction.csv")
    plot_successes(scores, output / "reproduction_lundeby.png")
    edcs = partial(draw_curves, key="curve", truth=decay_curve(example))
    frames = partial(draw_curves, key="st_nmse_frames")
    for name, xlabel, ylabel, draw in (
        ("edc", "Time in s", "Energy decay curve in dB", edcs),
        ("frames", "Time in s", "ST-NMSE in dB", frames),
        ("bands", "Octave band in Hz", "ST-NMSE in dB", draw_bands),
    ):
        panels(
            scores, output / f"reproduction_{name}.png", xlabel, ylabel, draw
        )


def main(arguments=None):
    """Run the chosen groups, and report all that the output folder holds."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        type=Path,
        help="noise-free responses as WAV files",
    )
    add("-o", "--output", type=Path, default=Path("reproduction"))
    add("--rooms", type=int, default=30, help="how many (default: 30)")
    add("--example", default="h054", help="part of the plotted room's name")
    add(
        "--groups",
        nargs="*",
        choices=GROUPS,
        default=GROUPS,
        help="what to run",
    )
    add(
        "--quick", action="store_true", help="one room, 20 steps: a smoke test"
    )
    options = parser.parse_args(arguments)
    count, steps = (1, 20) if options.quick else (options.rooms, 1000)
    if count < 1:
        parser.error("--rooms must be at least 1")
    if options.folder:
        rooms = read_rooms(options.folder, count, options.example)
    else:
        rooms = synthetic_rooms(count)

    options.output.mkdir(parents=True, exist_ok=True)
    setup = {"rooms": list(rooms), "steps": steps}
    scores = {experiment: {} for experiment in EXPERIMENTS}
    for group in GROUPS:
        path = options.output / f"{group}.json"
        if group in options.groups:
            result = run(group, list(rooms.values()), steps)
            path.write_text(json.dumps({"setup": setup, "scores": result}))
        stored = json.loads(path.read_text()) if path.exists() else {}
        if stored.get("setup") != setup:
            print(f"Left out: {group} has not been run on these rooms.")
            continue
        for experiment, by_method in stored["scores"].items():
            scores[experiment] |= by_method
    if any(scores.values()):
        report(scores, next(iter(rooms.values())), options.output)


if __name__ == "__main__":
    main()
