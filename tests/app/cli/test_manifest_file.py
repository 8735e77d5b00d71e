"""One manifest for many runs, versions and programs."""

import argparse
import csv
import io
import json
import os
import shutil
import threading
from pathlib import Path

import pytest
from commands import rows_of, save_seat

from pyfar_rirflow._app.cli import manifest, manifest_file

HEADING = "file,outcome,output,findings,dynamic_range,warnings,error\n"
VERSION_1 = [
    {
        "file": "in/R1.wav",
        "outcome": "restored",
        "output": "out/R1.wav",
        "findings": ["hum", "echo"],
        "dynamic_range": 29.5,
        "warnings": ["It is clipped; a little, at 3 ms."],
        "error": None,
    },
    {
        "file": "away/Große Halle.wav",
        "outcome": "failed",
        "output": None,
        "findings": [],
        "dynamic_range": None,
        "warnings": [],
        "error": "The file is damaged.",
    },
]
VERSION_1_CSV = (
    f"{HEADING}in/R1.wav,restored,out/R1.wav,hum; echo,29.5,"
    '"It is clipped; a little, at 3 ms.",\n'
    "away/Große Halle.wav,failed,,,,,The file is damaged.\n"
)


def with_semicolons(text):
    saved = io.StringIO()
    csv.writer(saved, delimiter=";").writerows(csv.reader(io.StringIO(text)))
    return saved.getvalue().replace("29.5", "29,5")


@pytest.mark.parametrize("name", ["m.json", "m.csv"])
@pytest.mark.parametrize("folder", [".", "in"])
def test_version_1_opens_whole(run_on_seats, name, folder):
    text = json.dumps(VERSION_1) if "json" in name else VERSION_1_CSV
    Path(name).write_text(text, "utf-8")
    save_seat("out/R1.wav", 5)
    before = rows_of(name)
    top = os.path.relpath(".", folder)
    os.chdir(folder)
    run_on_seats(
        f"finish {top}/in/R2.wav -o {top}/out --manifest {top}/{name}"
    )
    os.chdir(top)
    assert "2 kept" in run_on_seats(f"finish in -o out --manifest {name}").err
    after = [dict(list(row.items())[:7]) for row in rows_of(name)]
    assert len(after) == 4
    assert all(row in after for row in before)


@pytest.mark.parametrize(
    "content",
    [
        with_semicolons(VERSION_1_CSV).encode("cp1252"),
        ("sep=;\r\n" + with_semicolons(VERSION_1_CSV)).encode("utf-8-sig"),
        with_semicolons(VERSION_1_CSV).replace(";", "\t").encode("utf-16"),
        VERSION_1_CSV.replace(HEADING, HEADING.upper()).encode(),
        with_semicolons(VERSION_1_CSV).replace(";", "; ").encode(),
        VERSION_1_CSV.replace("restored", "Restored").encode(),
        f"My runs,,\n,,\n{VERSION_1_CSV},,,,,,\n".encode(),
    ],
)
def test_a_manifest_is_read_as_a_spreadsheet_saves_it(tmp_path, content):
    (tmp_path / "m.CSV").write_bytes(content)
    rows = manifest_file.read_rows(tmp_path / "m.CSV")
    for name in ("file", "outcome", "output", "dynamic_range", "error"):
        assert [x[name] for x in rows] == [x[name] for x in VERSION_1]


def test_the_users_columns_and_text_stay(run_on_seats):
    shutil.copy("in/R1.wav", "=ä.wav")
    command = "finish =ä.wav -o out --manifest m.csv --overwrite"
    Path("m.csv").write_text(
        f"{HEADING[:-1]},Seat\n'=ä.wav,failed,,,,,Oh.,'-1\n", "utf-8"
    )
    run_on_seats(command)
    run_on_seats(command)
    (row,) = rows_of("m.csv")
    assert (row["file"], row["Seat"], row["error"]) == ("'=ä.wav", "'-1", "")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("m.json", "", "It is empty"),
        ("m.json", '[\n{"file": "a', "cut off or broken in line 2"),
        ("m.json", '[{"file": "a"}]', "Entry 1 lacks the columns outcome"),
        ("m.json", json.dumps([VERSION_1[0] | {"output": 3}]), "3 as its"),
        ("m.csv", f"{HEADING}a.wav,restored,ou", "Line 2 is cut off"),
        ("m.csv", f'{HEADING}a.wav,failed,,,,,"Th', "Line 2 is cut off"),
        ("m.csv", f"{HEADING}a,b.wav,failed,,,,,x\n", "more cells"),
        ("m.csv", f"{HEADING}a.wav,good,,,,,\n", "outcome 'good'"),
        ("m.csv", f"{HEADING}a.wav,failed,,,29. Mai,,\n", "'29. Mai'"),
        ("m.csv", "PK\x03\x04", "workbook"),
    ],
)
def test_a_damaged_manifest_gets_its_cause(run_on_seats, name, content, cause):
    Path(name).write_text(content)
    command = f"finish in -o out --manifest {name}"
    assert cause in run_on_seats(command, 2).err
    assert Path(name).read_text() == content
    run_on_seats(f"{command} --overwrite")
    assert len(rows_of(name)) == 3


def test_rows_are_found_from_any_working_directory(run_on_seats):
    for day in ("day1", "day2"):
        save_seat(f"{day}/p.wav", 1)
        os.chdir(day)
        run_on_seats(f"finish p.wav -o ../out/{day} --manifest ../m.json")
        os.chdir("..")
    found = [(x["working_directory"], x["file"]) for x in rows_of("m.json")]
    assert found == [("day1", "p.wav"), ("day2", "p.wav")]
    shutil.rmtree("day1")
    run_on_seats("finish day2 -o out/day2 --manifest m.json")
    found = [
        Path(x["working_directory"], x["file"]) for x in rows_of("m.json")
    ]
    assert found == [Path("day1/p.wav"), Path("day2/p.wav")]


def listing(path):
    options = argparse.Namespace(manifest=path, output=None, overwrite=False)
    return manifest.Manifest(options, [])


def test_runs_at_once_lose_no_row(tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "_WORK_PER_WRITING", 0)
    runs = {name: listing(tmp_path / "m.json") for name in "abc"}

    def run(name):
        with runs[name].updating([]):
            for number in range(8):
                runs[name].add(Path(f"{name}{number}"), None, [], [], "")

    threads = [threading.Thread(target=run, args=[name]) for name in runs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(rows_of(str(tmp_path / "m.json"))) == 24


def test_a_long_manifest_is_written_less_often(tmp_path, monkeypatch):
    # On this clock, a file takes 100 ticks, and writing takes 1 for each row.
    ticks = {"work": 0, "writing": 0}
    clock = argparse.Namespace(monotonic=lambda: sum(ticks.values()))
    write_rows = manifest_file.write_rows

    def write_slowly(path, rows):
        ticks["writing"] += len(rows)
        write_rows(path, rows)

    monkeypatch.setattr(manifest, "time", clock)
    monkeypatch.setattr(manifest_file, "write_rows", write_slowly)
    run = listing(tmp_path / "m.json")
    with run.updating([]):
        for number in range(300):
            ticks["work"] += 100
            run.add(Path(str(number)), None, [], [], "")
        assert len(rows_of(str(tmp_path / "m.json"))) > 240
    assert ticks["writing"] < 0.08 * ticks["work"]
