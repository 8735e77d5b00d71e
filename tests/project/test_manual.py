"""Keep the README and the manual true to the package."""

import csv
import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pyfar as pf
import pytest
import sofar
import soundfile
from folders import ROOT
from rooms import RATE, noisy, record, room

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli.run import COMMANDS, build_parser, main

README = (ROOT / "README.md").read_text("utf-8")


def test_the_code_of_the_readme_removes_the_floor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = rf.synthetic.room(0.4, sampling_rate=16000, seed=1) * 0.5
    measured = rf.synthetic.add_noise(clean, 30, seed=2)
    pf.io.write_audio(measured, "measured.wav")
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], {})
    tail = pf.io.read_audio("restored.wav").time[0, -1000:]
    assert 0 < np.std(tail) < np.std(measured.time[0, -1000:]) / 30


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(r"^.*bin/pytest.*$", README, re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")


def results(name):
    with (ROOT / "docs" / "figures" / f"{name}.csv").open() as file:
        return {next(iter(row.values())): row for row in csv.DictReader(file)}


def test_the_readme_repeats_the_measured_figures():
    wrong, intervals = results("denoising_wrong"), results("coverage")
    cases = "Recorded, 20 to 30 dB", "Steady, 20 to 30 dB"
    for case in cases:
        methods = "Lundeby", "Plain fit", "denoise"
        cells = [wrong[case][method].split()[0] for method in methods]
        assert " | ".join([case, *cells]) in README
    held = [int(row["T30"].split()[0]) for row in intervals.values()]
    assert f"{max(held)} % at best" in README
    assert f"{min(held)} % of the octaves at worst" in README


def test_every_script_is_in_the_manual():
    page = "".join(x.read_text("utf-8") for x in ROOT.glob("docs/*.rst"))
    names = [path.name for path in (ROOT / "examples").glob("*.py")]
    assert names
    assert [name for name in names if name not in page] == []


@pytest.mark.parametrize("name", rf.__all__)
def test_every_public_name_is_in_the_reference(name):
    pages = ROOT / "docs" / "modules"
    if inspect.ismodule(getattr(rf, name)):
        assert (pages / f"pyfar_rirflow.{name}.rst").is_file()
    else:
        page = (pages / "pyfar_rirflow.rst").read_text("utf-8")
        assert re.search(rf"\.\. auto\w+:: {name}\b", page)


def commands_of(page):
    text = (ROOT / "docs" / f"{page}.rst").read_text("utf-8")
    lines = re.findall(r"\$ pyfar-rirflow (.*)", text.replace("\\\n", ""))
    return list(map(shlex.split, lines))


def test_a_room_is_measured_as_its_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep, analyze = commands_of("measuring")
    assert main([*sweep, "--sampling-rate", "8000"]) == 0
    played = soundfile.read("sweep.wav")[0]
    Path("recordings").mkdir()
    recording = record(played, room(0.6, 1, 8000))
    soundfile.write("recordings/seat1.wav", recording, 8000, "FLOAT")
    assert main(analyze) == 0
    assert "Target met" in Path("report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_library_is_prepared_as_its_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("library/Hall L", "library/Hall R", "effects/a"):
        Path(name).parent.mkdir(exist_ok=True)
        soundfile.write(f"{name}.flac", noisy(room(0.2, 0.4)) / 2, RATE)
    assert list(map(main, commands_of("convolver"))) == [0, 0]
    written = {path.name for path in tmp_path.glob("ready/**/*.*")}
    assert written == {"Hall L.wav", "Hall R.wav", "a.flac"}
    assert Path("listen.html").is_file()


@pytest.mark.usefixtures("empty_folder")
def test_a_set_is_restored_as_its_page_says():
    shared = room(0.2, 0.4)
    ears = [[shared + 0.2 * room(0.2, 0.4, seed=k)] * 2 for k in (2, 3)]
    measured = noisy(np.array(ears), 3e-3) / 2
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR, sofa.Data_SamplingRate = measured, RATE
    sofa.Data_Delay = np.zeros((1, 2))
    sofar.write_sofa("head.sofa", sofa)
    Path("orientations").mkdir()
    for index, pair in enumerate(measured):
        soundfile.write(f"orientations/{index}.wav", pair.T, RATE, "FLOAT")
    assert list(map(main, commands_of("sets"))) == [0, 0]
    files = [rf.read(f"restored/{index}.wav").time for index in range(2)]
    for restored in rf.read("restored.sofa").time, np.array(files):
        assert np.corrcoef(restored[:, 0, 2800:])[0, 1] > 0.85


def test_the_examples_of_the_commands_have_only_known_options():
    for name, command in COMMANDS.items():
        for example in command.examples:
            options = build_parser().parse_args([name, *example.split()])
            assert options.command == name
