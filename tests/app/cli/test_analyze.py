"""The command ``analyze``: its inputs, its options and its tables."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import numpy.testing as npt
import openpyxl
import pandas as pd
import pyfar as pf
import pytest
import sofar
from commands import (
    ROOM,
    T60,
    noisy_small_room,
    save_recording,
    save_with_click,
)
from folders import load, save, save_at_low_rate
from rooms import LOW_RATE, RATE, gaussian, noisy, record, room, sweep

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import main
from pyfar_rirflow._app.report.write import json_text


def test_analyze_takes_a_loopback_also_from_the_reference(run_on_room):
    save_recording("both.wav", loopback=True)
    save_at_low_rate("twice.wav", load("both.wav") * [[1], [2]])
    command = "--loopback 0 --reference both.wav --draws 2 --format json"
    records = json.loads(
        run_on_room(f"analyze twice.wav {command} --seed 1").out
    )
    (strength,) = (
        row["median"]
        for row in records
        if (row["parameter"], row["frequency"]) == ("G", 1000)
    )
    assert strength == pytest.approx(6, abs=0.2)


def test_analyze_lists_each_finding_once(run_on_room):
    save_with_click("click.wav")
    save_at_low_rate(
        "hiss.wav", np.random.default_rng(1).normal(size=(2, 2000))
    )
    run_on_room(
        "analyze click.wav hiss.wav --sudden-sounds echo --draws 2 -o a.xlsx"
    )
    _, click, hiss = openpyxl.load_workbook("a.xlsx")["Files"].values
    assert "echo at 0.40 s" in click[-1]
    assert hiss[-1].count("No decay stands") == 1


def test_analyze_gives_the_same_numbers_in_csv_and_json(run_on_room):
    save_at_low_rate("=1+1.wav", noisy_small_room().time)
    command = "analyze room.wav =1+1.wav --seed 1 --draws 8"
    run_on_room(f"{command} -o table.CSV")
    rows = list(csv.DictReader(io.StringIO(Path("table.CSV").read_text())))
    records = json.loads(run_on_room(f"{command} --format json").out)
    assert {row["file"] for row in rows} == {"room.wav", "'=1+1.wav"}
    assert {row["file"] for row in records} == {"room.wav", "=1+1.wav"}
    npt.assert_allclose(
        [float(row["median"] or "nan") for row in rows],
        np.array([row["median"] for row in records], dtype=float),
    )
    t30 = [row for row in records if row["parameter"] == "T30"]
    assert np.median([row["median"] for row in t30]) == pytest.approx(T60, 0.2)
    assert all(row["lower"] <= row["median"] <= row["upper"] for row in t30)
    assert "--overwrite" in run_on_room(f"{command} -o table.CSV", 2).err


def test_analyze_lists_each_signal_and_goes_on_after_errors(run_on_room):
    pf.io.write("two.far", near=noisy_small_room(), far=noisy_small_room())
    printed = run_on_room("analyze gone.wav two.far --draws 4", 1)
    assert "gone.wav" in printed.err
    assert printed.out.startswith("two.far:near\n")
    assert "\ntwo.far:far\n" in printed.out
    assert "C80" in printed.out


def test_analyze_names_the_one_good_signal_of_an_archive(run_on_room):
    pf.io.write(
        "two.far", good=noisy_small_room(), short=pf.Signal([1, 0], LOW_RATE)
    )
    assert run_on_room("analyze two.far --draws 2").out.startswith(
        "two.far:good\n"
    )


def test_analyze_names_the_axes_of_sofa_beside_other_files(run_on_room):
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR, sofa.Data_SamplingRate = (
        noisy_small_room(2).time[None],
        LOW_RATE,
    )
    sofa.Data_Delay = [[0, 0]]
    sofar.write_sofa("set.sofa", sofa)
    command = "analyze room.wav set.sofa --draws 2"
    rows = list(
        csv.reader(io.StringIO(run_on_room(f"{command} --format csv").out))
    )
    assert rows[0][-4:] == ["conventional", "measurement", "receiver", "cause"]
    assert {(*row[:2], *row[-3:-1]) for row in rows[1:]} == {
        ("room.wav", "0", "", ""),
        ("set.sofa", "0,0", "0", "0"),
        ("set.sofa", "0,1", "0", "1"),
    }
    run_on_room(f"{command} -o all.xlsx")
    values = list(openpyxl.load_workbook("all.xlsx")["Values"].values)
    assert values[0] == tuple(rows[0])
    assert values[-1][-3:-1] == (0, 1)


def test_analyze_keeps_the_old_table_if_all_fails(run_on_room):
    Path("old.csv").write_text("old")
    run_on_room("analyze gone.wav -o old.csv --overwrite", 1)
    assert Path("old.csv").read_text() == "old"


def test_json_has_null_for_undefined_values():
    text = json_text(rf.Table({"x": np.array([np.nan, np.inf, 1])}))
    assert json.loads(text) == [{"x": None}] * 2 + [{"x": 1}]


@pytest.mark.slow
def test_a_doubtful_position_is_marked_and_left_out_of_the_mean(run_on_folder):
    command = "analyze in/room.wav in/clipped.wav --draws 2 --seed 1 -o"
    for name in ("all.csv", "mean.csv --average", "a.txt", "a.html", "a.xlsx"):
        run_on_folder(f"{command} {name}")
    choice = "parameter == 'C50' and frequency == 1000"
    good, clipped = pd.read_csv("all.csv").query(choice).itertuples()
    (mean,) = pd.read_csv("mean.csv").query(choice).itertuples()
    assert (clipped.status, clipped.cause) == ("doubtful", "clipping")
    assert (mean.mean, mean.n_positions, mean.n_left_out) == (
        good.median,
        1,
        1,
    )
    text, page = (Path(x).read_text("utf-8") for x in ("a.txt", "a.html"))
    assert f"{clipped.median:.1f}?" in text
    assert "left out" in text
    assert f'"doubtful"><span class="value">{clipped.median:.1f}?' in page
    assert "1 left out" in page
    book = openpyxl.load_workbook("a.xlsx")
    (cell,) = (
        x
        for row in book["Positions"]
        for x in row
        if x.value == pytest.approx(clipped.median)
    )
    assert cell.fill.fgColor.rgb.endswith("F9D9D4")
    assert ("C50 in dB", "left out", 1) in [
        x[:3] for x in book["Summary"].values
    ]


@pytest.mark.parametrize("played", [sweep(), gaussian(2 * RATE, 3)])
def test_a_recording_without_its_excitation_gets_no_report(
    run_on_folder, played
):
    save("take.wav", record(played, room()))
    assert "-x with the file" in run_on_folder(
        "analyze take.wav -o report.html", 1
    )
    assert not Path("report.html").exists()


def test_the_level_sets_the_width_of_the_intervals(run_on_folder):
    save("a.wav", noisy(room(0.3, 0.6), 3e-3))
    widths = []
    for level in (0.5, 0.95):
        run_on_folder(f"analyze a.wav --seed 1 --level {level} -o {level}.csv")
        rows = pd.read_csv(f"{level}.csv").query("parameter == 'C80'")
        assert set(rows["probability"]) == {level}
        widths.append((rows["upper"] - rows["lower"]).to_numpy())
    assert np.median(widths[1] / widths[0]) == pytest.approx(2.9, rel=0.25)


def test_a_csv_file_opens_in_a_spreadsheet_and_in_older_programs(
    run_on_folder,
):
    save("Große Halle.wav", ROOM)
    assert (
        main(["analyze", "Große Halle.wav", "--draws=2", "-o", "a.csv"]) == 0
    )
    assert Path("a.csv").read_bytes().startswith(b"\xef\xbb\xbffile,channel,")
    for encoding in ("utf-8", "utf-8-sig"):
        with open("a.csv", encoding=encoding, newline="") as file:
            assert {x["file"] for x in csv.DictReader(file)} == {
                "Große Halle.wav"
            }
    assert set(pd.read_csv("a.csv")["file"]) == {"Große Halle.wav"}
    run_on_folder("analyze in/room.wav --draws 2 -o plain.csv")
    heading = Path("plain.csv").read_bytes().splitlines()[0]
    assert heading.startswith(b"file,")
    assert heading.endswith(b",conventional,cause")
