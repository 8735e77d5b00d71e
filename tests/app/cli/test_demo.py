"""The demo shows a case that Lundeby's method gets wrong."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
import pytest

from pyfar_rirflow._app.cli import demo, main


def test_only_the_restoration_is_right(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    earlier = Path("pyfar-rirflow-demo.png")
    earlier.write_text("earlier")
    assert main(["demo", "--seed", "1"]) == 0
    lines = capsys.readouterr().out.replace("failed", "inf").splitlines()
    rows = [line.split()[2:] for line in lines if " Hz" in line]
    true, measured, lundeby, restored = np.array(rows, dtype=float).T
    assert restored == pytest.approx(true, rel=0.2)
    assert np.median(measured / true) > 2
    assert np.sum(lundeby / true > 1.2) >= 3
    assert plt.imread("pyfar-rirflow-demo-2.png").std() > 0
    assert earlier.read_text() == "earlier"


def test_a_failure_of_pyrato_is_shown():
    noise = pf.signals.noise(8000, sampling_rate=8000, seed=1)
    assert demo._t30(demo.lundeby_decay_curve(noise, 1000)) == "failed"
