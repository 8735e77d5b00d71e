"""The example script that repeats the experiments of the paper."""

import csv
import runpy

import matplotlib
import pyfar as pf
import pytest
from folders import ROOT

from pyfar_rirflow import synthetic

SCRIPT = ROOT / "examples" / "reproduce_paper.py"


def edc_errors(folder):
    with (folder / "reproduction.csv").open(encoding="utf-8") as file:
        return {
            (row["Experiment"], row["Method"]): float(row["EDC error (dB)"])
            for row in csv.DictReader(file)
        }


@pytest.mark.slow
def test_quick_run_reports_stored_and_new_groups(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    main = runpy.run_path(SCRIPT)["main"]
    main(["--quick", "-o", str(tmp_path), "--groups", "baselines", "paper"])
    first = edc_errors(tmp_path)
    assert len(first) == 20
    assert len(list(tmp_path.glob("*.png"))) == 4

    monkeypatch.setitem(main.__globals__, "panels", lambda *_: None)  # slow
    main(["--quick", "-o", str(tmp_path), "--groups", "fast"])
    both = edc_errors(tmp_path)
    assert len(both) == 27
    assert first.items() < both.items()
    assert (
        both["Denoising 30 dB", "fast"] < both["Denoising 30 dB", "untreated"]
    )


def test_rooms_are_read_with_the_example_first(tmp_path):
    for name, seconds in {"a": 0.2, "b": 0.6, "c": 0.7, "d": 0.8}.items():
        room = synthetic.room(0.3, duration=seconds, seed=0) * 0.5
        pf.io.write_audio(room, tmp_path / f"{name}.wav")
    rooms = runpy.run_path(SCRIPT)["read_rooms"](tmp_path, 30, "d")
    assert list(rooms) == ["d", "b", "c"]
    assert (rooms["b"].sampling_rate, rooms["b"].n_samples) == (8000, 4800)
