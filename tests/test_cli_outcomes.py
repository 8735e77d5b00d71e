"""What the commands say came of each file: manifest, counts and status."""

import csv
import json
import struct
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyfar as pf
import pytest
import sofar
import soundfile
from rooms import RATE, gaussian, noisy, record, room, signal, sweep

from pyfar_rirflow._app.cli import main

ROOM = noisy(room(0.3, 0.6), 1e-4) / 2
B_FORMAT = [
    ROOM,
    *(noisy(room(0.3, 0.6, seed=k), 1e-4, k) / 2 for k in (2, 3, 4)),
]
for channel in B_FORMAT[1:]:
    channel[40] = 0


def save(name, samples, **options):
    soundfile.write(name, np.transpose(samples), RATE, "FLOAT", **options)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    save("in/room.wav", ROOM)
    save("in/clipped.wav", ROOM.clip(-0.05, 0.05))
    save("in/=hiß.wav", gaussian(RATE, 1))
    Path("in/broken.wav").write_bytes(b"RIFF")

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr().err

    return run


def entries(name):
    with open(name, encoding="utf-8-sig", newline="") as file:
        rows = json.load(file) if "json" in name else csv.DictReader(file)
        return {Path(row["file"]).stem: row for row in rows}


def test_the_manifest_and_the_closing_line_tell_each_outcome(run):
    said = run("denoise in -o out --manifest m.json", 1)
    assert said.endswith("2 restored to out, 1 unchanged, 1 failed\n")
    found = entries("m.json")
    assert {k: (x["outcome"], x["findings"]) for k, x in found.items()} == {
        "room": ("restored", []),
        "clipped": ("restored", ["clipping"]),
        "=hiß": ("unchanged", ["no decay"]),
        "broken": ("failed", []),
    }
    assert Path(found["room"]["output"]) == Path("out/room.wav")
    assert found["room"]["dynamic_range"] == pytest.approx(60, abs=4)
    assert "less gain" in found["clipped"]["warnings"][0]
    assert found["broken"]["output"] is None
    assert "damaged" in found["broken"]["error"]


@pytest.mark.parametrize("name", ["m.json", "m.csv"])
@pytest.mark.parametrize("was_killed", [False, True])
def test_a_second_run_completes_the_manifest(run, name, was_killed):
    command = f"denoise in -o out --seed 1 --manifest {name}"
    run(command, 1)
    whole = Path(name).read_bytes()
    Path("out/room.wav").unlink()
    if was_killed:
        Path(name).unlink()
    run(command, 1)
    assert Path(name).read_bytes() == whole
    assert list(entries(name)["room"])[:5] == [
        *("file", "outcome", "output", "findings", "dynamic_range")
    ]


def test_a_manifest_keeps_other_runs_and_names_foreign_outputs(run):
    run("denoise in/room.wav -o first --manifest m.json")
    Path("out").mkdir()
    save("out/clipped.wav", ROOM)
    run("denoise in/clipped.wav -o out --manifest m.json")
    found = entries("m.json")
    assert found["room"]["outcome"] == "restored"
    assert "--overwrite" in found["clipped"]["error"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.txt", None, "End it with .json or .csv"),
        ("m.json", '{"my": "data"}', "is no manifest"),
        ("m.json", "[1", "is no manifest"),
        ("m.csv", "my,data\n", "is no manifest"),
        ("m.csv", "file;outcome\na.wav;restored\n", "is no manifest"),
    ],
)
def test_a_manifest_replaces_no_other_file(run, name, content, message):
    if content:
        Path(name).write_text(content)
    assert message in run(f"denoise in -o out --manifest {name}", 2)
    assert not Path("out").exists()
    assert not content or Path(name).read_text() == content


@pytest.mark.parametrize(
    ("command", "status", "outcomes"),
    [
        ("inpaint in/room.wav --gap 900 950 -o o.wav", 0, ["restored"]),
        ("deconvolve take.wav -x sweep.wav -o o.wav", 0, ["restored"]),
        (
            "analyze in/room.wav in/broken.wav -o o.csv",
            1,
            ["failed", "unchanged"],
        ),
        ("split in/room.wav -o takes", 0, ["unchanged"]),
        ("split in/=hiß.wav -o takes", 2, ["failed"]),
        ("combine in/room.wav in/clipped.wav -o o.wav", 0, 2 * ["unchanged"]),
    ],
)
def test_every_command_with_inputs_has_a_manifest(
    run, command, status, outcomes
):
    save("sweep.wav", sweep())
    save("take.wav", record(sweep(), room(0.3, 0.6)))
    run(f"{command} --manifest m.json", status)
    assert [x["outcome"] for x in entries("m.json").values()] == outcomes


def test_quiet_leaves_only_errors_and_warnings(run):
    save("in/click.wav", ROOM + 0.2 * (np.arange(ROOM.size) == 8000))
    Path("in/notes.txt").touch()
    assert "found:" in run("denoise in -o loud", 1)
    said = run("denoise in -o out --quiet --report r.html", 1).splitlines()
    assert sorted(x.split(": ")[1] for x in said) == [
        "error",
        *2 * ["warning"],
    ]


def test_a_doubtful_position_is_marked_and_left_out_of_the_mean(run):
    command = "analyze in/room.wav in/clipped.wav --draws 2 --seed 1 -o"
    for name in ("all.csv", "mean.csv --average", "a.txt", "a.html", "a.xlsx"):
        run(f"{command} {name}")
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
def test_a_recording_without_its_excitation_gets_no_report(run, played):
    save("take.wav", record(played, room()))
    assert "-x with the file" in run("analyze take.wav -o report.html", 1)
    assert not Path("report.html").exists()


def test_the_level_sets_the_width_of_the_intervals(run):
    save("a.wav", noisy(room(0.3, 0.6), 3e-3))
    widths = []
    for level in (0.5, 0.95):
        run(f"analyze a.wav --seed 1 --level {level} -o {level}.csv")
        rows = pd.read_csv(f"{level}.csv").query("parameter == 'C80'")
        assert set(rows["probability"]) == {level}
        widths.append((rows["upper"] - rows["lower"]).to_numpy())
    assert np.median(widths[1] / widths[0]) == pytest.approx(2.9, rel=0.25)


def with_chunk(name, chunk):
    content = Path(name).read_bytes() + chunk
    Path(name).write_bytes(
        b"RIFF" + struct.pack("<I", len(content) - 8) + content[8:]
    )


def ambisonic_file(kind):
    if kind == "suffix":
        save(name := "b.amb", B_FORMAT, format="WAV")
    elif kind == "header":
        save(name := "b.wav", B_FORMAT, format="WAVEX")
        guids = map(
            bytes.fromhex,
            ("00001000800000aa00389b71", "2107d3118644c8c1ca000000"),
        )
        Path(name).write_bytes(Path(name).read_bytes().replace(*guids, 1))
    elif kind == "track names":
        save(name := "b.wav", B_FORMAT)
        text = "".join(f"<TRACK><NAME>{x}</NAME></TRACK>" for x in "WYZX")
        with_chunk(
            name, b"iXML" + struct.pack("<I", len(text)) + text.encode()
        )
    else:
        sofa = sofar.Sofa("GeneralFIR")
        sofa.Data_IR, sofa.Data_SamplingRate = (
            np.array([B_FORMAT], "f4").astype(float),
            RATE,
        )
        sofa.Data_Delay = [[0] * 4]
        sofar.write_sofa(name := "b.sofa", sofa)
        with netCDF4.Dataset(name, "r+") as file:
            file["ReceiverPosition"].Type = "spherical harmonics"
    return name


@pytest.mark.parametrize("kind", ["suffix", "header", "track names", "sofa"])
def test_the_parameters_of_an_ambisonic_file_are_those_of_w(run, kind):
    options = "--average --draws 2 --seed 1"
    assert run(f"analyze {ambisonic_file(kind)} {options} -o b.csv") == ""
    run(f"analyze in/room.wav {options} -o w.csv")
    found, omni = (
        pd.read_csv(x).query("parameter == 'D50'")["mean"]
        for x in ("b.csv", "w.csv")
    )
    np.testing.assert_allclose(found, omni, atol=0.002)


def test_four_channels_that_may_be_ambisonic_are_warned_of(run):
    save("four.wav", B_FORMAT)
    assert "--channel 0 for W" in run("analyze four.wav --draws 2")
    assert run("analyze four.wav --draws 2 --independent-channels") == ""


def test_a_csv_file_opens_in_a_spreadsheet_and_in_older_programs(run):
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
    run("analyze in/room.wav --draws 2 -o plain.csv")
    heading = Path("plain.csv").read_bytes().splitlines()[0]
    assert heading.startswith(b"file,")
    assert heading.endswith(b",conventional,cause")


@pytest.mark.parametrize("compress", [False, True])
def test_damage_anywhere_in_a_far_file_is_named_or_harmless(run, compress):
    pf.io.write("a.far", compress=compress, response=signal(ROOM[:2000]))
    whole, n_refused = Path("a.far").read_bytes(), 0
    for at in (*range(0, 300, 30), len(whole) // 2, *range(-300, 0, 20)):
        Path("a.far").write_bytes(whole[:at] + b"\xff" * 4 + whole[at + 4 :])
        if status := main("denoise a.far -o b.far --overwrite".split()):
            assert "damaged" in run(
                "denoise a.far -o b.far --overwrite", status
            )
            n_refused += 1
    assert n_refused > 10


def test_the_onset_can_be_given(run):
    crosstalk = noisy(np.pad(room(0.3, 0.6), (760, 0)), 1e-4) / 2
    crosstalk[10] = 0.05
    save("a.wav", crosstalk)
    assert "--onset" in run("denoise a.wav -o open.wav")
    assert "--onset" not in run("denoise a.wav -o set.wav --onset 50ms")
    assert not soundfile.read("set.wav")[0][:700].any()
    assert "warning" not in run("analyze a.wav --draws 2 --onset 50ms")
    assert "for responses" in run("analyze a.wav -x a.wav --onset 50ms", 2)
