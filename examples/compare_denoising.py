"""Bury real rooms in noise, and compare ways to get their decay back.

The responses must have no noise floor of their own, since they are the truth.
No method is told the level of the noise.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import comparison
import numpy as np
import pyfar as pf
from comparison import percent, quietly, rms

import pyfar_rirflow as rf

WHITE_SNRS, RECORDED_SNRS = (20, 30, 40), (30, 40)  # re the first 50 ms
FLOOR_SECONDS = 0.7  # of noise after the end of the room's file
GAPS = [(0.1, 0.2), (0.3, 0.4)]  # in seconds
CROPPED_DB = 25  # a cropped room lacks the energy this far under its whole
Case = tuple[str, np.ndarray, np.ndarray]  # name, noisy, truth


def cases(
    rooms: list[np.ndarray], noises: list[np.ndarray], rate: int
) -> Iterator[Case]:
    """Yield each room in white noise, and in the recorded noises in turn."""
    for index, truth in enumerate(rooms):
        rng = np.random.default_rng(index)
        clean = np.pad(truth, (0, round(FLOOR_SECONDS * rate)))
        level = rms(truth[: rate // 20])
        for snr in WHITE_SNRS:
            noise = rng.normal(0, level * 10 ** (-snr / 20), clean.size)
            yield f"White, {snr} dB", clean + noise, truth
        for turn, snr in enumerate(RECORDED_SNRS):
            sound = noises[(index + turn) % len(noises)]
            noise = comparison.background(sound, clean.size, rate, rng)
            noise *= level * 10 ** (-snr / 20)
            yield f"Recorded, {snr} dB", clean + noise, truth


def report(
    noisy: np.ndarray, truth: np.ndarray, rate: int, n_draws: int
) -> dict:
    """Return what the posterior says of T30 per octave, and the truth."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rf.RestorationWarning)
        posterior = rf.posterior(pf.Signal(noisy.copy(), rate))
        table = posterior.parameters(n_draws=n_draws, seed=0)
    chosen = np.isin(table["frequency"], comparison.centres(rate))
    chosen &= table["parameter"] == "T30"
    # An interval can be narrower than the difference between two procedures
    # for T30. So the draws are evaluated exactly as the truth is.
    interval = posterior.interval(
        lambda draw: comparison.t30(draw.time[0, : truth.size], rate),
        n_draws=n_draws,
        seed=0,
    )
    return {
        "true": comparison.t30(truth, rate),
        "median": table["median"][chosen],
        "is_measured": table["status"][chosen] == "measured",
        "lower": interval.lower,
        "upper": interval.upper,
        "warned": np.full(chosen.sum(), bool(caught)),
    }


def interval_shares(reports: list[dict]) -> dict[str, float]:
    """Summarise the reports of one case over the rooms."""
    true, median, is_measured, lower, upper, warned = (
        np.concatenate([each[key] for each in reports]) for key in reports[0]
    )
    is_wrong = np.abs(median / true - 1) > comparison.WRONG
    return {
        "Holds the truth": np.mean((lower <= true) & (true <= upper)),
        "Median width": np.nanmedian((upper - lower) / true),
        "Marked as measured": np.mean(is_measured),
        "Marked so, but wrong": np.mean(is_wrong & is_measured),
        "Wrong without a warning": np.mean(is_wrong & ~warned),
        "Rooms with a warning": np.mean(warned),
    }


def against_pyrato(
    all_cases: Iterator[Case], corner: str, options: argparse.Namespace
) -> None:
    """Compare with pyrato's methods, and check the intervals."""
    rate = options.rate
    scores, reports = comparison.Scores(rate), defaultdict(list)
    for case, noisy, truth in all_cases:
        scores.add_conventional(case, noisy, truth)
        restored = quietly(rf.denoise, noisy, rate)
        scores.add_response(case, "denoise", restored, truth)
        found = report(noisy, truth, rate, options.draws)
        scores.add_times(case, "parameters", found["median"], truth)
        reports[case].append(found)
    scores.show(corner, options.output, "denoising")
    shares = {case: interval_shares(each) for case, each in reports.items()}
    rows = [[corner, *next(iter(shares.values()))]]
    rows += [[case, *map(percent, x.values())] for case, x in shares.items()]
    title = "The 90 % intervals of T30, in %"
    comparison.show(title, rows, options.output, "intervals")


def against_paper(
    all_cases: Iterator[Case], corner: str, options: argparse.Namespace
) -> None:
    """Compare the default method with the published one."""
    scores = comparison.Scores(options.rate)
    methods = {"paper": rf.Paper(steps=options.steps), "default": "fast"}
    for case, noisy, truth in all_cases:
        for name, method in methods.items():
            restored = quietly(rf.denoise, noisy, options.rate, method=method)
            scores.add_response(case, name, restored, truth)
    summaries = {
        "wrong T30 in %": (
            scores.t30_errors,
            lambda errors: percent(
                np.greater(errors, comparison.WRONG).mean()
            ),
        ),
        "curves in dB": (scores.curve_errors, comparison.mean_and_worst),
    }
    columns = {corner: list(scores.t30_errors)} | {
        f"{name.capitalize()}: {label}": [
            cell(by_method[name]) for by_method in errors.values()
        ]
        for label, (errors, cell) in summaries.items()
        for name in methods
    }
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    comparison.show("The two methods", rows, options.output, "paper")


def gaps(rooms: list[np.ndarray], options: argparse.Namespace) -> None:
    """Compare empty gaps with filled ones."""
    rate, errors = options.rate, defaultdict(list)
    for truth in rooms:
        cut = truth.copy()
        for start, stop in GAPS:
            cut[round(start * rate) : round(stop * rate)] = 0
        filled = quietly(rf.inpaint, cut, rate, gaps=GAPS, unit="s")
        for name, estimate in {"Left empty": cut, "inpaint": filled}.items():
            errors[name].append(comparison.curve_error(estimate, truth, rate))
    rows = [
        [f"Gaps ({len(rooms)} rooms)", "Error of the decay curves in dB"],
        *([k, comparison.mean_and_worst(x)] for k, x in errors.items()),
    ]
    comparison.show("Gaps: mean (worst)", rows, options.output, "gaps")


def cropped(rooms: list[np.ndarray], options: argparse.Namespace) -> None:
    """Compare cropped rooms that are padded with ones that are continued."""
    rate, errors, ratios = options.rate, defaultdict(list), defaultdict(list)
    for truth in rooms:
        left = np.cumsum(truth[::-1] ** 2)[::-1]
        cut = truth[left > left[0] * 10 ** (-CROPPED_DB / 10)]
        for name, estimate in {
            "Padded with zeros": np.pad(cut, (0, truth.size - cut.size)),
            "finish": quietly(rf.finish, cut, rate, n_samples=truth.size),
        }.items():
            errors[name].append(comparison.curve_error(estimate, truth, rate))
            found, true = (comparison.t30(x, rate) for x in (estimate, truth))
            ratios[name].extend(found / true)
    rows = [
        [
            f"Cropped ({len(rooms)} rooms)",
            "Error of the decay curves in dB",
            "Median T30 in % of the true one",
        ],
        *(
            [k, comparison.mean_and_worst(x), percent(np.nanmedian(ratios[k]))]
            for k, x in errors.items()
        ),
    ]
    comparison.show("Cropped: mean (worst)", rows, options.output, "cropped")


def main() -> None:
    """Print the tables."""
    parser = comparison.make_parser(
        __doc__, responses="responses", noises="background noise"
    )
    add = parser.add_argument
    add("--paper", action="store_true", help="compare with the paper (slow)")
    add("--draws", type=int, default=50, help="behind each interval")
    add("--steps", type=int, default=1000, help="of the paper's method")
    options = parser.parse_args()
    rooms = [room[0] for room in comparison.read_rooms(options)]
    noises = comparison.read_sounds(options.noises, options.rate)
    noises = noises[comparison.chosen_half(options)]
    all_cases = cases(rooms, noises, options.rate)
    corner = f"Noise ({len(rooms)} rooms)"
    if options.paper:
        against_paper(all_cases, corner, options)
    else:
        against_pyrato(all_cases, corner, options)
        gaps(rooms, options)
        cropped(rooms, options)


if __name__ == "__main__":
    main()
