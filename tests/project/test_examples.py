"""Run the example scripts, and check what they print and write."""

import importlib
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyfar as pf
import pytest
import soundfile
from folders import ROOT
from rooms import RATE, burst, envelope, gaussian, noisy, room


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def printed_by(name, arguments=""):
        monkeypatch.setattr("sys.argv", [name, *arguments.split()])
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), None, "__main__")
        return capsys.readouterr().out

    yield printed_by
    plt.close("all")


def decay_errors(printed):
    return map(float, re.findall(r"off by ([\d.]+) dB", printed))


def shows_colours(path):
    return np.ptp(plt.imread(path)[..., :3], axis=-1).max() > 0.5


def level_in_file(path, start, stop):
    sound = pf.io.read_audio(path)
    inside = (sound.times >= start) & (sound.times < stop)
    return 10 * np.log10(np.mean(sound.time[:, inside] ** 2))


def test_before_and_after_makes_the_picture_of_the_readme(run_example):
    soundfile.write("room.wav", noisy(room()), RATE, "FLOAT")
    assert "denoised" in run_example("before_and_after", "room.wav")
    made = plt.imread("before_and_after.png")
    shown = plt.imread(ROOT / "docs" / "figures" / "before_and_after.png")
    assert shows_colours("before_and_after.png")
    assert made.shape[:2] == shown.shape[:2]


def test_room_parameters(run_example):
    rows = re.findall(
        r"^ +\d.*$", run_example("room_parameters"), re.MULTILINE
    )
    t30, c80 = np.loadtxt(rows).reshape(2, 5, 6).transpose(0, 2, 1)
    _, true, noisy, restored, lower, upper = t30
    assert np.all(noisy > 3 * true)
    assert restored == pytest.approx(true, rel=0.15)
    assert np.all((lower <= restored) & (restored <= upper) & (lower < upper))
    _, true, noisy, restored, *_ = c80
    assert abs(restored - true).mean() < abs(noisy - true).mean() / 3
    table = pd.read_csv("room_parameters.csv")
    assert {"T30", "C80"} < set(table["parameter"])
    assert shows_colours("room_parameters.png")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["door_slam", "clipped_sweep"])
def test_sweep_measurements_beat_least_squares(run_example, name):
    plain, restored = decay_errors(run_example(name))
    assert restored < plain / 2
    assert shows_colours(f"{name}.png")


def test_repair_clap(run_example):
    printed = run_example("repair_clap")
    recorded, repaired = decay_errors(printed)
    assert repaired < 2 < recorded / 3
    assert "inpainted" in printed
    assert "denoised" in printed
    dropout = level_in_file("repaired_clap.wav", 0.1, 0.15)
    knock = level_in_file("repaired_clap.wav", 0.3, 0.32)
    assert dropout - knock == pytest.approx(60 * (0.31 - 0.125), abs=2)


def test_binaural_auralization(run_example):
    rows = re.findall(
        r": (\S+), (\S+) dB", run_example("binaural_auralization")
    )
    true, measured, restored = np.array(rows, float)
    assert abs(measured[0]) < 0.3
    assert min(true[0], restored[0]) > 0.7
    assert restored[1] == pytest.approx(true[1], abs=1.5)
    assert pf.io.read_audio("note_after.wav").cshape == (2,)
    before, after = (
        np.array([level_in_file(name, 0, 0.1), level_in_file(name, 1, 1.2)])
        for name in ("note_before.wav", "note_after.wav")
    )
    assert after[0] == pytest.approx(before[0], abs=0.5)
    assert after[1] < before[1] - 30


@pytest.mark.slow
def test_batch_of_files(run_example):
    written = [
        Path(line) for line in run_example("batch_of_files").splitlines()
    ]
    assert {path.stem for path in written} == {"office", "classroom", "hall"}
    for path in written:
        measured = Path("batch", "measured", path.name)
        end = pf.io.read_audio(path).signal_length
        tail = 0.9 * end, end
        assert level_in_file(path, *tail) < level_in_file(measured, *tail) - 30


@pytest.mark.slow
def test_the_estimate_follows_rooms_that_are_unlike_the_table(run_example):
    for seed in range(2):
        for folder, samples in {
            "rooms": room(0.12, 0.5, 4000, seed),
            "noises": gaussian(8000, seed) / 10,
        }.items():
            Path(folder).mkdir(exist_ok=True)
            soundfile.write(f"{folder}/{seed}.wav", samples, 4000, "FLOAT")
    arguments = "rooms noises --rate 4000 --rounds 1 --jobs 1 -o out"
    printed = run_example("estimate_statistics", arguments)
    assert re.search(r"swell_time = [\d.]+  # s; was", printed)
    scores = (
        pd.read_csv("out/statistics.csv", index_col=0).iloc[:, :2].sum(axis=1)
    )
    assert scores["Used, after"] < 0.95 * scores["Used, before"]


def test_the_cost_of_the_estimate_is_least_for_honest_draws(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    cost = importlib.import_module("estimate_statistics").cost
    truth, draws = gaussian(50000, 0), gaussian((4, 50000), 1)
    costs = [
        cost(np.vstack([0 * truth, x * draws]) - truth)[0]
        for x in (0.7, 1, 1.4)
    ]
    assert np.argmin(costs) == 1
    # The mean absolute error and the CRPS of a unit normal, in closed form.
    assert costs[1] == pytest.approx((2**0.5 + 1) / np.pi**0.5, rel=0.01)


@pytest.fixture
def compare(run_example):
    """Run a comparison on one room, and return its tables' first numbers."""
    left, other = room(0.5, 0.8), room(0.5, 0.8, seed=2)
    for folder, samples in {
        "rooms": np.transpose([left, left + other / 3]),
        "noises": gaussian(2 * RATE, 1) / 10,
        "events": burst(RATE // 2, 0, 0.3, 0.1),
    }.items():
        Path(folder).mkdir()
        soundfile.write(f"{folder}/a.wav", samples, RATE, "FLOAT")

    def tables_of(name, arguments):
        printed = run_example(
            f"compare_{name}", f"{arguments} --rate 4000 -o out"
        )
        tables = {}
        for path in Path("out").iterdir():
            table = pd.read_csv(path, index_col=0, dtype=str)
            shown = pd.read_csv(ROOT / "docs/figures" / path.name, index_col=0)
            assert list(table) == list(shown)
            assert set(table.index) <= set(shown.index)
            assert all(cell in printed for cell in table.to_numpy().flat)
            first = table.replace("no value", "inf").map(str.split)
            tables[path.stem] = first.map(lambda words: float(words[0]))
        return tables

    return tables_of


def test_compare_denoising(compare):
    tables = compare("denoising", "rooms noises --draws 2")
    curves = tables["denoising_curves"]
    assert curves["denoise"].mean() < curves["TruncShape"].mean()
    assert tables["denoising_t30"].loc["White, 40 dB"].max() < 20
    assert np.all(tables["intervals"]["Median width"][:2] > 0)
    empty, filled = tables["gaps"].squeeze()
    assert filled < empty
    padded, continued = tables["cropped"].iloc[:, 0]
    assert continued < padded / 2


def test_compare_denoising_with_the_paper(compare):
    table = compare("denoising", "rooms noises --paper --steps 3")["paper"]
    assert np.all(
        table["Default: curves in dB"] < table["Paper: curves in dB"]
    )


def test_compare_recordings(compare):
    tables = compare("recordings", "rooms noises events --cases door")
    door = tables["recordings_curves"].loc["Door"]
    assert door["deconvolve"] < door["Division alone"] / 2


def test_compare_takes(compare):
    errors = compare("takes", "rooms events")["takes"]["Waveform"]
    assert errors["combine"] < errors["Mean"] - 6


def test_compare_channels(compare):
    errors = compare("channels", "rooms")["channels"]["Correlation"]
    assert errors["denoise"] < errors["denoise, each channel alone"] / 2


@pytest.fixture
def comparison(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("comparison")


def test_the_scores_agree_with_a_known_decay(comparison):
    tones = np.outer(comparison.centres(RATE), np.arange(RATE) / RATE)
    decay = np.sin(2 * np.pi * tones).sum(axis=0) * envelope(0.5, 1)
    assert comparison.t30(decay, RATE) == pytest.approx(0.5, rel=0.02)
    assert comparison.curve_error(2 * decay, decay, RATE) == pytest.approx(
        20 * np.log10(2)
    )
    for route in comparison.PYRATO:
        times = comparison.pyrato_t30(route, noisy(decay), RATE)
        assert times == pytest.approx(0.5, rel=0.05)


def test_a_failure_of_pyrato_counts_as_wrong(comparison, capsys):
    scores = comparison.Scores(RATE)
    scores.add_conventional("Noise", gaussian(RATE, 1), room(seconds=1))
    scores.show("Case", None, "")
    assert re.search(
        r"Noise +100 \(100\) +100 \(100\)", capsys.readouterr().out
    )
