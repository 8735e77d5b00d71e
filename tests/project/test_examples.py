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
from rooms import RATE, bandpass, burst, envelope, gaussian, level, noisy, room

import pyfar_rirflow as rf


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


def test_turning_head(run_example):
    dips = re.findall(r": (\S+) dB", run_example("turning_head"))
    true, in_pairs, as_set = map(float, dips)
    assert in_pairs == pytest.approx(3, abs=0.3)
    assert as_set == pytest.approx(true, abs=0.3)
    assert shows_colours("turning_head.png")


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


def write_rooms(folder, decay_times, floor=1e-5):
    """Write rooms with a floor at 4 kHz, by name, and return their paths."""
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{name}.wav" for name in decay_times]
    for seed, t60 in enumerate(decay_times.values()):
        samples = noisy(room(t60, 1 + 2 * t60, 4000, seed), floor)
        soundfile.write(paths[seed], samples, 4000, "FLOAT")
    return paths


def test_compare_denoising(compare, tmp_path):
    write_rooms(tmp_path / "raw", {"hall_1": 0.5, "hall_2": 0.5})
    tables = compare("denoising", "raw noises --seeds 1 --draws 10 --jobs 1")
    curves = tables["denoising_curves"].mean()
    assert curves["denoise"] < curves["TruncShape"]
    assert curves["Plain fit"] < curves["TruncShape"]
    assert tables["denoising_t30"].loc["Steady, over 45 dB"].max() < 5
    assert tables["coverage"].mean().min() > 60
    assert tables["positions"]["T30"].min() > 60
    narrow = "Steady, over 45 dB"
    wide = "Steady, 30 to 45 dB"
    assert np.all(tables["widths"].loc[narrow] < tables["widths"].loc[wide])
    measured = tables["statuses"]["Marked as measured"]
    assert measured[wide] < 50 < measured[narrow]


def test_compare_gaps(compare):
    tables = compare("gaps", "rooms")
    empty, filled = tables["gaps"].squeeze()
    assert filled < empty
    padded, continued = tables["cropped"].iloc[:, 0]
    assert continued < padded / 2


def test_compare_paper(compare):
    table = compare("paper", "rooms noises --steps 3")["paper"]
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


def test_compare_sets(run_example, module):
    brirs = module("turning_head").turning_head(36, 0.5, 4000)[:6]
    rf.write(brirs, "head.far")
    run_example("compare_sets", "head.far -o .")
    bass = pd.read_csv("sets.csv", index_col=0)["125 Hz"]
    true, in_pairs, as_set = bass.filter(like="neighbours")
    assert as_set == pytest.approx(true, abs=0.1)
    assert in_pairs < 0.6 < true


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


@pytest.fixture
def comparison(module):
    return module("comparison")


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


def tone(t60, seconds):
    """A decay of 1000 Hz at 4 kHz, whose parameters have a closed form."""
    decay = envelope(t60, seconds, 4000)
    return np.cos(np.pi / 2 * np.arange(decay.size) + np.pi / 4) * decay


@pytest.mark.parametrize(
    ("seconds", "floor"), [(3, 3e-3), (3, 0), (0.85, 0)], ids=str
)
def test_the_truth_is_that_of_the_decay_alone(module, seconds, floor):
    samples = noisy(tone(1, seconds), floor)
    _, found = module("true_parameters").evaluate(samples, 4000)
    late_50, late_80 = 10 ** (-6 * np.array([0.05, 0.08]))
    expected = {
        "T20": pytest.approx(1, rel=0.004),
        "T30": pytest.approx(1, rel=0.004),
        "EDT": pytest.approx(1, rel=0.004),
        "C50": pytest.approx(10 * np.log10(1 / late_50 - 1), abs=0.05),
        "C80": pytest.approx(10 * np.log10(1 / late_80 - 1), abs=0.05),
        "D50": pytest.approx(1 - late_50, abs=0.003),
        # A filter delays a tone less than it delays its whole band.
        "Ts": pytest.approx(1 / np.log(1e6), abs=0.0005),
    }
    assert {name: x[-1] for name, x in found.items()} == expected


@pytest.mark.parametrize(
    ("samples", "unknown"),
    [
        (noisy(tone(1, 3), 0.01), "T30"),
        (noisy(tone(1, 3), 0.03), "T20 T30"),
        (tone(1, 0.37), "T20 T30 C50 C80 D50 Ts"),
        (noisy(tone(0.018, 1), 1e-4), "T20 T30 EDT C50 C80 D50 Ts"),
        (np.append(40, tone(1, 2)), "EDT"),
    ],
    ids=["floor", "loud floor", "cut", "ringing", "direct sound"],
)
def test_what_a_file_does_not_settle_has_no_truth(module, samples, unknown):
    _, found = module("true_parameters").evaluate(samples, 4000)
    assert [x for x in found if np.isnan(found[x][-1])] == unknown.split()


def test_the_truth_follows_the_procedure_of_the_package(module):
    samples = noisy(room(0.6, 1.5), 1e-5)
    _, true = module("true_parameters").evaluate(samples, RATE)
    table = rf.parameters(pf.Signal(samples, RATE), n_draws=2, seed=0)
    found = module("compare_denoising").in_octaves(table, ["median"], RATE)
    for name, values in true.items():
        unit, factor, tolerance = module("denoising_tables").UNITS[name]
        errors = factor * (found["median", name] - values)
        errors /= values if unit == "%" else 1
        assert np.nanmax(np.abs(errors)) < 1.5 * tolerance


def test_the_halves_keep_a_room_whole_and_share_out_long_ones(
    module, tmp_path
):
    decay_times = {
        "a_hall_Front": 1.5,
        "a_hall_Right": 1.5,
        "b_booth_0_1": 0.2,
        "b_booth_0_3": 0.2,
        "cChurchPosition1": 2.5,
        "cChurchPosition3": 2.5,
        "d_office": 0.5,
    }
    write_rooms(tmp_path, decay_times)
    halves = module("raw_rooms").halves(tmp_path, tmp_path)
    used = halves["Used"]
    held_out = halves["Held out"]
    assert "".join(path.name[0] for path in used[0]) == "bbaa"
    assert "".join(path.name[0] for path in held_out[0]) == "dcc"
    assert sorted(used[1] + held_out[1]) == sorted(tmp_path.iterdir())


def mixtures_in(noise, module, folder):
    rooms = write_rooms(folder, {"hall": 2})
    noises = [folder / "noise.wav"]
    soundfile.write(noises[0], noise, 4000, "FLOAT")
    return list(module("raw_rooms").mixtures(rooms, noises, 4000, 0))


def test_mixtures_tell_their_onset_and_range(module, tmp_path):
    made = mixtures_in(gaussian(40000, 5), module, tmp_path)
    assert {x.onset for x in made} == {20, 1000}
    ranges = [x.range_db[-1] for x in made]
    assert min(ranges) < 25 < 45 < max(ranges)
    for mixture in made:
        assert mixture.samples[mixture.onset] == pytest.approx(1, abs=0.1)
        assert mixture.true["T30"][-1] == pytest.approx(2, rel=0.05)
        # The reverberation starts at an RMS of 0.1, and is white too.
        snr = -20 - level(mixture.samples[-800:])
        assert mixture.range_db[-1] == pytest.approx(snr, abs=2)


def test_a_noise_that_leaves_the_own_floor_bare_gives_no_truth(
    module, tmp_path
):
    treble = bandpass(gaussian(40000, 5), 400, 1900, 4000)
    quietest = mixtures_in(treble, module, tmp_path)[-1]
    assert all(np.isnan(x[0]) for x in quietest.true.values())
    assert np.isfinite(quietest.true["T30"][-1])


def test_the_steady_twin_of_a_noise_has_no_clicks(module, tmp_path):
    clicks = gaussian(40000, 5)
    clicks[::500] = 30
    recorded, steady, *_ = mixtures_in(clicks, module, tmp_path)
    tails = recorded.samples[-2000:], steady.samples[-2000:]
    assert level(tails[0]) == pytest.approx(level(tails[1]), abs=1.5)
    assert np.abs(tails[0]).max() > 3 * np.abs(tails[1]).max()


@pytest.mark.parametrize(
    ("samples", "cause"),
    [(np.zeros(4000), "is silent"), (tone(1, 0.2), "holds less than")],
)
def test_a_file_without_a_response_is_named(module, tmp_path, samples, cause):
    soundfile.write(tmp_path / "bad.wav", samples, 4000, "FLOAT")
    with pytest.raises(SystemExit, match=f"bad.wav {cause}"):
        module("raw_rooms").response(tmp_path / "bad.wav", 4000)


@pytest.mark.parametrize("t60", [0.4, 2])
def test_the_plain_fit_finds_a_decay_with_25_db_of_range(module, t60):
    times = []
    for seed in range(5):
        clean = np.pad(room(t60, 2 * t60, 4000, seed), (1000, 0))
        samples = noisy(clean, 0.1 * 10 ** (-25 / 20), 100 + seed)
        curves = module("plain_fit").decay_curves(samples, 1040, 4000)
        times.append(list(map(module("compare_denoising").t30, curves)))
    errors = np.array(times) / t60 - 1
    assert abs(np.median(errors)) < 0.05
    assert np.abs(errors[:, -1]).max() < 0.2


def test_an_interval_holds_the_truth_only_within_the_tolerance(module):
    columns = {
        ("true", "T30"): np.array([2, 2, 2, 2, np.nan, 2]),
        ("lower", "T30"): np.array([1.9, 2.01, 2.03, 1.8, 1, np.nan]),
        ("upper", "T30"): np.array([2.1, 2.2, 2.2, 1.97, 3, np.nan]),
    }
    share_held = module("denoising_tables").share_held
    assert [share_held(columns, "T30", x) for x in (0, 1)] == ["25", "50"]


def test_the_calibration_finds_the_quantiles_of_its_errors(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    script = importlib.import_module("fit_calibration")
    reach = np.random.default_rng(0).uniform(0.5, 1, 20000)
    # The 90 % interval of a unit normal reaches 1.645 to each side.
    normal = gaussian(reach.size, 1) / 1.645
    error = reach * normal * np.where(normal < 0, 2, 0.5)
    errors = script.Errors(error, reach, reach, 0 * reach, 0 * reach)
    assert script.fitted(errors, False) == pytest.approx((2, 0.5, 0), abs=0.05)


@pytest.mark.slow
def test_the_calibration_runs_on_two_halves(run_example, tmp_path):
    write_rooms(tmp_path / "raw", {"hall": 0.5, "office": 0.4})
    Path("noises").mkdir()
    for seed in range(2):
        noise = gaussian(2 * RATE, seed) / 10
        soundfile.write(f"noises/{seed}.wav", noise, RATE, "FLOAT")
    arguments = f"raw noises --unprocessed --rate {RATE} --seeds 1 --jobs 1"
    printed = run_example("estimate_statistics", f"{arguments} -o out")
    assert '"T30": Widening(' in printed
    held = pd.read_csv("out/calibration.csv", index_col=0)
    assert held.loc["Used, calibrated"].min() >= 80
