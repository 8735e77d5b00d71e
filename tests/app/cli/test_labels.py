"""``analyze --wide --manifest`` labels a data set, and loses no work."""

import os
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from commands import (
    noisy_small_room,
    rows_of,
    save_recording,
    save_seat,
    tapered_chirp,
)
from folders import load, save, save_at_low_rate
from rooms import LOW_RATE

from pyfar_rirflow._app.cli import analyze

ANALYZE = "analyze in --draws 2"
LABEL = f"{ANALYZE} -o labels.csv --wide --manifest m.json"


@pytest.fixture
def analysed(monkeypatch):
    """The names of the files that are analysed from now on."""
    names = []
    analyze_set = analyze.analyze_set

    def noted(*arguments):
        names.extend(file.name for file in arguments[-1])
        return analyze_set(*arguments)

    monkeypatch.setattr(analyze, "analyze_set", noted)
    return names


def stems(name):
    return [Path(row["file"]).stem for row in rows_of(name)]


def test_a_wide_table_holds_the_values_of_the_long_one(run_on_seats):
    save("in/=pair.wav", noisy_small_room(2).time, 2 * LOW_RATE)
    command = f"{ANALYZE} --seed 1 --include DRR --manifest m.json -o"
    run_on_seats(f"{command} long.json")
    run_on_seats(f"{command} wide.json --wide")
    wide = {(x["file"], x["channel"]): x for x in rows_of("wide.json")}
    assert stems("wide.json") == ["=pair", "=pair", "R1", "R2", "R10"]
    for row in rows_of("long.json"):
        label = f"{row['parameter']}_{row['frequency']}".removesuffix("_0")
        response = wide[row["file"], row["channel"]]
        assert response[label] == row["median"]
        assert response[f"{label}_status"] == row["status"]
    *_, first, _, last = wide.values()
    assert list(first)[:5] == [
        *("file", "channel", "onset", "T20_63", "T20_63_status")
    ]
    assert first["T30_4000"] is first["T30_4000_status"] is None
    assert last["onset"] - first["onset"] == pytest.approx(0.009, abs=5e-4)
    os.chdir("in")
    printed = run_on_seats("analyze =pair.wav --draws 2 --wide").out
    assert printed.splitlines()[2].startswith("'=pair.wav,1,")


@pytest.mark.parametrize("flags", ["--average", "-o a.html", "--format table"])
def test_wide_is_refused_where_it_has_no_meaning(run_on_seats, flags):
    assert "--wide" in run_on_seats(f"{ANALYZE} --wide {flags}", 2).err


@pytest.mark.parametrize(
    ("flags", "name", "folder"),
    [
        ("--wide", "a.csv", "../killed"),
        ("--average", "a.json", "."),
    ],
)
def test_a_completed_output_is_that_of_one_run(
    run_on_seats, interrupt, analysed, flags, name, folder
):
    command = f"{ANALYZE} {flags} -o {name} --manifest m.csv"
    interrupt(analyze, "analyze_set", 3)
    assert "same command again" in run_on_seats(command, 130).err
    assert [x["output"] for x in rows_of("m.csv")] == ["", ""]
    os.chdir(folder)
    analysed.clear()
    run_on_seats(command)
    assert analysed == ["R10.wav"]
    assert stems("m.csv") == ["R1", "R2", "R10"]
    ((seed, output),) = {(x["seed"], x["output"]) for x in rows_of("m.csv")}
    assert output == name
    run_on_seats(f"{ANALYZE} {flags} -o whole{name} --seed {seed}")
    assert Path(name).read_bytes() == Path(f"whole{name}").read_bytes()


@pytest.mark.slow
def test_a_page_is_made_from_kept_results(run_on_seats, analysed):
    command = "analyze in/R1.wav --draws 2 --manifest m.json -o"
    run_on_seats(f"{command} a.csv")
    run_on_seats(f"{command} a.html --date today")
    run_on_seats(f"{command} b.html --date today")
    # Only a page needs the decay curves.
    assert analysed == ["R1.wav", "R1.wav"]
    assert Path("a.html").read_bytes() == Path("b.html").read_bytes()


def test_kept_results_of_recordings_serve_each_format(run_on_seats, analysed):
    save_recording("take.wav")
    save("x.wav", tapered_chirp(11025), 11025)
    save_at_low_rate("take.wav", load("take.wav").clip(-2, 2))
    command = "analyze take.wav -x x.wav --draws 2 --manifest m.json"
    run_on_seats(f"{command} -o first.xlsx")
    run_on_seats(f"{command} -o second.xlsx")
    first, second = (
        [list(sheet.values) for sheet in openpyxl.load_workbook(name)]
        for name in ("first.xlsx", "second.xlsx")
    )
    assert first == second
    again = run_on_seats(f"{command} -q")
    assert analysed == ["take.wav"]
    shutil.rmtree(".m.json.results")
    seed = rows_of("m.json")[0]["seed"]
    assert run_on_seats(f"{command} -q --seed {seed}") == again
    assert "was resampled" in again.err


def test_only_new_changed_and_failed_files_are_analysed(
    run_on_seats, analysed
):
    Path("in/R3.wav").write_bytes(b"RIFF")
    run_on_seats(LABEL, 1)
    before = rows_of("labels.csv")
    analysed.clear()
    status = os.stat("in/R1.wav")
    save_seat("in/R1.wav", 7, delay=8)
    os.utime("in/R1.wav", ns=(status.st_atime_ns, status.st_mtime_ns))
    save_seat("in/R4.wav", 4)
    os.remove("in/R10.wav")
    assert "R10.wav" in run_on_seats(LABEL, 1).err
    assert analysed == ["R1.wav", "R3.wav", "R4.wav"]
    assert stems("labels.csv") == ["R1", "R2", "R4"]
    changed, same, _ = rows_of("labels.csv")
    assert changed["T30_1000"] != before[0]["T30_1000"]
    assert same == before[1]


@pytest.mark.parametrize("change", ["--level 0.5", "--seed 1000001", ""])
def test_other_options_reuse_nothing(run_on_seats, analysed, change):
    noise = 0.01 * np.random.default_rng(1).normal(size=(2, 2000))
    command = "analyze in/R1.wav --draws 2 --noise n.wav --manifest m.json"
    save_at_low_rate("n.wav", noise[0])
    run_on_seats(f"{command} -o a.csv")
    if not change:
        save_at_low_rate("n.wav", noise[1])
    command += f" -o a.csv {change}"
    assert "other options" in run_on_seats(command, 2).err
    run_on_seats(f"{command} --overwrite")
    assert analysed == ["R1.wav", "R1.wav"]


def test_a_table_is_replaced_only_if_nothing_is_lost(run_on_seats):
    run_on_seats(LABEL)
    whole = Path("labels.csv").read_text()
    save_seat("day2/R1.wav", 5)
    other = LABEL.replace("analyze in", "analyze day2")
    assert "other inputs" in run_on_seats(other, 2).err
    Path("labels.csv").write_text(whole + "my note\n")
    assert "labels.csv exists" in run_on_seats(LABEL, 2).err
    assert Path("labels.csv").read_text() == whole + "my note\n"


def test_a_kill_just_after_the_table_is_written(run_on_seats, interrupt):
    interrupt(analyze, "write", 1)
    run_on_seats(LABEL, 130)
    os.chdir("../killed")
    run_on_seats(LABEL)
    assert {row["output"] for row in rows_of("m.json")} == {"labels.csv"}


def test_a_damaged_result_is_made_again(run_on_seats, analysed):
    run_on_seats(LABEL)
    whole = Path("labels.csv").read_bytes()
    result = next(Path(".m.json.results").glob("result-*"))
    result.write_bytes(result.read_bytes()[:-20])
    run_on_seats(LABEL)
    assert len(analysed) == 4
    assert Path("labels.csv").read_bytes() == whole


def test_a_file_that_changes_during_the_run_is_not_kept(
    run_on_seats, analysed, monkeypatch
):
    analyze_set = analyze.analyze_set

    def change_and_analyze(*arguments):
        save_seat("a.wav", 2)
        return analyze_set(*arguments)

    monkeypatch.setattr(analyze, "analyze_set", change_and_analyze)
    for _ in range(2):
        save_seat("a.wav", 1)
        run_on_seats("analyze a.wav --draws 2 --manifest m.json")
    assert analysed == ["a.wav", "a.wav"]


def test_without_a_manifest_nothing_is_promised(run_on_seats, interrupt):
    interrupt(analyze, "analyze_set", 1)
    said = run_on_seats(f"{ANALYZE} -o a.csv", 130).err
    assert "Nothing was kept. With --manifest" in said
    assert os.listdir() == ["in"]
