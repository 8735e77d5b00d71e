"""Keep the README and the manual true to the package."""

import csv
import inspect
import re
from pathlib import Path

import numpy as np
import pyfar as pf
import pytest

import pyfar_rirflow as rf

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")


def test_the_code_of_the_readme_removes_the_floor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    room = rf.synthetic.room(0.4, sampling_rate=16000, seed=1) * 0.5
    noisy = rf.synthetic.add_noise(room, 30, seed=2)
    pf.io.write_audio(noisy, "measured.wav")
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], {})
    tail = pf.io.read_audio("restored.wav").time[0, -1000:]
    assert 0 < np.std(tail) < np.std(noisy.time[0, -1000:]) / 30


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(r"^.*bin/pytest.*$", README, re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")


def results(name):
    with (ROOT / "docs" / "figures" / f"{name}.csv").open() as file:
        return {next(iter(row.values())): row for row in csv.DictReader(file)}


def test_the_readme_repeats_the_measured_figures():
    wrong, intervals = results("denoising_wrong"), results("intervals")
    cases = "White, 30 dB", "Recorded, 30 dB"
    for case in cases:
        methods = "Lundeby", "Chu-Lundeby", "denoise"
        cells = [wrong[case][method].split()[0] for method in methods]
        assert " | ".join([case, *cells]) in README
    held = (f"{intervals[case]['Holds the truth']} %" for case in cases)
    assert " and ".join(held) in README


def test_every_script_is_on_the_page_of_examples():
    page = (ROOT / "docs" / "examples.rst").read_text("utf-8")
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
