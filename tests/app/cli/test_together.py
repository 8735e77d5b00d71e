"""Files that are one set, and what each of them keeps as its own."""

import os
from pathlib import Path

import numpy as np
import pyfar as pf
import pytest
import sofar
from commands import rows_of, tapered_chirp
from folders import contents, load, save, save_at_low_rate
from rooms import LOW_RATE, gaussian, noisy, room, signal
from scipy.signal import fftconvolve

import pyfar_rirflow as rf
from pyfar_rirflow._api import arguments
from pyfar_rirflow._app.cli import restore_set

TOGETHER = "denoise set -o out --together --seed 1"
ANALYZE = "analyze set --together --draws 3 --seed 1"
# The noise hides this part of `seat`, in which two seats correlate by 0.92.
TAIL = slice(1600, 2800)


def clean_seat(seed, seconds):
    own = room(0.3, seconds, LOW_RATE, seed + 10)
    return (room(0.3, seconds, LOW_RATE) + 0.3 * own) / 2


def seat(seed, seconds=0.6):
    return noisy(clean_seat(seed, seconds), 1e-3, seed + 100)


def correlation(one, other):
    return np.corrcoef(one.ravel()[TAIL], other.ravel()[TAIL])[0, 1]


def correlation_of_outputs(one="a", other="b"):
    return correlation(load(f"out/{one}.wav"), load(f"out/{other}.wav"))


def save_sofa(name, samples, delays):
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR = samples
    sofa.Data_SamplingRate = LOW_RATE
    sofa.Data_Delay = np.array(delays, float)
    sofar.write_sofa(name, sofa)


@pytest.fixture
def run(run_on_seats):
    """Run a command beside ``set``, which holds two seats of two lengths."""
    save_at_low_rate("set/a.wav", seat(1))
    save_at_low_rate("set/b.wav", seat(2, 0.45))
    return run_on_seats


def test_each_file_of_a_set_keeps_what_is_its_own(run):
    hiss = 0.01 * gaussian(4000, 1)
    others = {
        "clean": clean_seat(3, 0.25),
        "hiss": hiss,
        "silent": np.zeros(900),
        "stereo": [seat(4, 0.5), hiss],
    }
    for name, samples in others.items():
        save_at_low_rate(f"set/{name}.wav", samples)
    Path("set/broken.wav").write_bytes(b"RIFF")
    said = run(f"{TOGETHER} --manifest m.json", 1).err
    assert correlation_of_outputs() > 0.5
    assert "stereo.wav: Channel 1:" in said
    rows = {Path(x["file"]).stem: x for x in rows_of("m.json")}
    assert rows.pop("broken")["outcome"] == "failed"
    for name, row in rows.items():
        before, after = load(row["file"]), load(row["output"])
        assert after.shape == before.shape
        is_unchanged = name in ("clean", "hiss", "silent")
        assert np.array_equal(after, before) == is_unchanged
        assert (row["outcome"] == "unchanged") == is_unchanged
        assert bool(row["warnings"]) == (name in ("hiss", "silent", "stereo"))
    assert load("out/stereo.wav")[1] == pytest.approx(hiss, abs=1e-8)


def test_neither_the_order_nor_a_restored_file_changes_a_set(run):
    run(TOGETHER)
    run("denoise set/a.wav -o old.wav --seed 2 --bits 16")
    run("denoise set/b.wav old.wav set/a.wav -o again --together --seed 1")
    assert contents("out").items() < contents("again").items()


def test_rates_are_separate_sets_with_one_gain(run):
    save("set/c.wav", 4 * noisy(room(0.2, 0.4)))
    run(f"{TOGETHER} --normalize 0")
    assert correlation_of_outputs() > 0.5
    assert load("out/c.wav").max() == pytest.approx(1)
    assert load("out/a.wav").max() == pytest.approx(0.65 / 4, rel=0.02)


def test_a_pair_is_a_set(run):
    os.rename("set/a.wav", "set/hall L.wav")
    os.rename("set/b.wav", "set/hall R.wav")
    run("denoise set -o out --pairs --seed 1")
    assert correlation_of_outputs("hall L", "hall R") > 0.5


def test_the_signals_of_an_archive_join_and_fail_one_by_one(run):
    os.remove("set/b.wav")
    signals = {"good": seat(2), "short": np.ones(9)}
    pf.io.write(
        "set/b", **{k: signal(x, LOW_RATE) for k, x in signals.items()}
    )
    assert "'short' was left as it is" in run(TOGETHER).err
    good = pf.io.read("out/b.far")["good"].time
    assert correlation(good, load("out/a.wav")) > 0.5


def test_recordings_and_gaps_are_sets_too(run):
    chirp = tapered_chirp(LOW_RATE)
    save_at_low_rate("x.wav", chirp)
    for name, seed, seconds in ("a", 1, 0.6), ("b", 2, 0.45):
        recording = fftconvolve(chirp, clean_seat(seed, seconds))
        save_at_low_rate(f"takes/{name}.wav", noisy(recording, 0.05, seed))
    run("deconvolve takes -x x.wav -o out --together --seed 1")
    assert correlation_of_outputs() > 0.5
    assert load("out/a.wav").size > load("out/b.wav").size
    run("inpaint set --gap 800 1200 -o filled --together --seed 1")
    fills = [load(f"filled/{x}.wav")[0, 800:1200] for x in "ab"]
    assert np.corrcoef(fills)[0, 1] > 0.5
    assert np.array_equal(
        load("filled/b.wav")[0, 1200:], load("set/b.wav")[0, 1200:]
    )
    # A filled gap leaves the floor, so the files can be a set again.
    run("denoise filled -o out --together --seed 1 --overwrite")
    assert correlation_of_outputs() > 0.5


def test_files_past_the_limit_or_declared_apart_are_alone(run, monkeypatch):
    run("denoise set -o alone --seed 1")
    said = run(f"{TOGETHER} --independent-channels").err
    assert "each channel is restored on its own" in said
    assert contents("out") == contents("alone")
    monkeypatch.setattr(arguments, "MAX_SET_SAMPLES", 9000)
    said = run(f"{TOGETHER} --overwrite").err
    assert "9000 samples in all. Each file is treated on its own" in said
    assert contents("out") == contents("alone")


def test_a_killed_set_is_completed_and_then_compared(run, interrupt):
    interrupt(restore_set, "write_file", 1)
    run(TOGETHER, 130)
    os.chdir("../killed")
    assert "1 outputs are made again" in run(TOGETHER).err
    assert sorted(os.listdir("out")) == ["a.wav", "b.wav"]
    assert correlation_of_outputs() > 0.5
    save_at_low_rate("out/b.wav", seat(5))
    run("denoise set -o out --together --manifest m.json", 1)
    assert [x["outcome"] for x in rows_of("m.json")] == ["restored", "failed"]


@pytest.mark.parametrize("flag", ["", "--independent-channels"])
def test_a_sofa_file_is_one_set(run, flag):
    save_sofa("a.sofa", np.array([[seat(1)], [seat(2)]]), [[0]])
    run(f"denoise a.sofa -o b.sofa --seed 1 {flag}")
    found = correlation(*rf.read("b.sofa").time)
    assert abs(found) < 0.2 if flag else found > 0.5


def test_the_onset_of_a_label_counts_the_delay_of_a_sofa_file(run):
    save_sofa("a.sofa", np.array([[seat(1)], [seat(2)]]), [[0], [80]])
    run("analyze a.sofa --draws 2 --wide -o a.json")
    onsets = [x["onset"] for x in rows_of("a.json")]
    assert onsets == pytest.approx([0.005, 0.015], abs=3e-4)


def test_positions_share_their_evidence(run):
    save_at_low_rate("set/a.wav", noisy(room(0.3, 0.6, LOW_RATE, 1), 1e-5))
    save_at_low_rate("set/b.wav", noisy(room(0.3, 0.5, LOW_RATE, 2), 8e-3))
    widths = []
    for command in ANALYZE.replace("--together", ""), ANALYZE:
        run(f"{command} --draws 12 -o a.json --overwrite")
        rows = [
            x
            for x in rows_of("a.json")
            if x["parameter"] == "T30" and x["frequency"] >= 500
        ]
        assert {x["channel"] for x in rows} == {"0"}
        noisy_rows = [x for x in rows if "b.wav" in x["file"]]
        assert {x["status"] for x in noisy_rows} == {"extrapolated"}
        widths.append(sum(x["upper"] - x["lower"] for x in noisy_rows))
    assert widths[1] < widths[0]


def test_each_position_has_its_own_pair_and_fails_alone(run):
    other_ear = noisy(room(0.3, 0.45, LOW_RATE, 7) / 2)
    other_ear[40] = 0.1
    save_at_low_rate("set/a.wav", [seat(1), seat(3)])
    save_at_low_rate("set/b.wav", [seat(2, 0.45), other_ear])
    save_at_low_rate("set/0.wav", seat(4))
    said = run(f"{ANALYZE} --include IACC --wide -o a.json", 1).err
    assert "0.wav: IACC needs two channels" in said
    alike, _, unlike, _ = (x["IACC_early_1000"] for x in rows_of("a.json"))
    assert alike > 0.8 > 0.6 > unlike


def test_results_of_another_set_are_not_reused(run):
    command = f"{ANALYZE} --manifest m.json --wide"
    first = run(command).out
    again = run(command.replace("set", "set/b.wav set/a.wav")).err
    assert "2 kept from before" in again
    save_at_low_rate("set/c.wav", seat(3))
    larger = run(command)
    assert "kept from before" not in larger.err
    assert larger.out.splitlines()[1] != first.splitlines()[1]
