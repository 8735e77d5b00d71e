"""The command ``finish``: one format, one loudness, and intact pairs."""

import json
from pathlib import Path

import numpy as np
import pyfar as pf
import pytest
import soundfile
from rooms import RATE, noisy, room, signal

from pyfar_rirflow._app.cli import main


@pytest.fixture(autouse=True)
def _empty_input_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def save_stereo_input(name, delay=400, gain=0.5):
    """Write two channels of unequal level, with a noise floor."""
    one = np.pad(noisy(room(0.2, 0.4)[40:], 1e-4), (delay, 0))
    samples = gain * np.transpose([one, one / 2])
    soundfile.write(f"in/{name}", samples, RATE, "PCM_24")
    return soundfile.read(f"in/{name}")[0]


def energy_db(name):
    return 10 * np.log10(np.sum(soundfile.read(name)[0] ** 2) / 2)


def test_finish_restores_nothing(capsys):
    given = save_stereo_input("a.flac")
    command = "finish in -o out --file-format wav --manifest m.json".split()
    assert main(command) == 0
    np.testing.assert_array_equal(soundfile.read("out/a.wav")[0], given)
    assert "1 finished to out, 0 failed" in capsys.readouterr().err
    Path("m.json").unlink()
    assert main(command) == 0
    (entry,) = json.loads(Path("m.json").read_text())
    assert entry["outcome"] == "unchanged"


@pytest.mark.parametrize("command", ["finish", "denoise"])
def test_one_format_and_one_energy(command):
    save_stereo_input("a.flac"), save_stereo_input("b.c.aiff", gain=0.05)
    options = "--file-format caf --normalize-energy -10 --sampling-rate 24000"
    assert main(f"{command} in -o out {options}".split()) == 0
    for name in ("out/a.caf", "out/b.c.caf"):
        assert soundfile.info(name).format == "CAF"
        assert energy_db(name) == pytest.approx(-10, abs=1e-3)


@pytest.mark.parametrize("command", ["finish", "denoise"])
@pytest.mark.parametrize("names", ["Hall L;Hall R", "hallLeft;hallRight"])
def test_a_true_stereo_pair_keeps_its_delay_and_level(command, names):
    left, right = (f"{x}.wav" for x in names.split(";"))
    (
        save_stereo_input(left),
        save_stereo_input(right, 500, 0.25),
        save_stereo_input("Cellar.wav", 900, 0.01),
    )
    options = "--trim --normalize-energy 0 --pairs"
    assert main(f"{command} in -o out {options}".split()) == 0
    outputs = [f"out/{x}" for x in (left, right, "Cellar.wav")]
    peaks = [soundfile.read(x)[0][:, 0].argmax() for x in outputs]
    assert peaks == [32, 132, 32]
    assert list(map(energy_db, outputs)) == pytest.approx([0, -6, 0], abs=0.05)


def test_a_pair_that_is_finished_apart_gets_a_warning(capsys):
    save_stereo_input("Hall.wav"), save_stereo_input("Halr.wav")
    assert main("finish in -o out --trim".split()) == 0
    assert "warning" not in capsys.readouterr().err
    save_stereo_input("a_l.wav"), save_stereo_input("a_r.wav")
    assert main("finish in -o out --trim".split()) == 0
    assert "Add --pairs" in capsys.readouterr().err
    Path("out/a_r.wav").unlink()
    assert main("finish in -o out --trim --pairs".split()) == 2
    assert "Some outputs exist" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("in -o out --file-format flac", "would both be written"),
        ("in/a.wav -o b.wav --file-format flac", "does not end in .flac"),
        ("a.far -o out --file-format wav", "only audio files convert"),
        ("in -o out --pairs", "--pairs is for --trim"),
        ("in -o out --pairs --trim", "finds no two names"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message, capsys):
    save_stereo_input("a.wav"), save_stereo_input("a.aiff")
    pf.io.write("a.far", a=signal(room()))
    assert main(f"finish {options}".split()) == 2
    assert message in capsys.readouterr().err
    assert {x.name for x in Path().iterdir()} == {"in", "a.far"}


@pytest.mark.parametrize(
    "options",
    [
        "--normalize-energy nan",
        "--normalize-energy -10 --normalize -1",
        "--file-format mp3",
    ],
)
def test_bad_values_are_refused(options, capsys):
    with pytest.raises(SystemExit):
        main(f"finish in -o out {options}".split())
    assert options.split()[0] in capsys.readouterr().err.splitlines()[-1]
