"""Keep the README and the manual true to the package."""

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


@pytest.mark.parametrize("name", rf.__all__)
def test_every_public_name_is_in_the_reference(name):
    pages = ROOT / "docs" / "modules"
    if inspect.ismodule(getattr(rf, name)):
        assert (pages / f"pyfar_rirflow.{name}.rst").is_file()
    else:
        page = (pages / "pyfar_rirflow.rst").read_text("utf-8")
        assert re.search(rf"\.\. auto\w+:: {name}\b", page)
