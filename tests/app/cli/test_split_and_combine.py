"""The commands ``split`` and ``combine``."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from folders import save
from rooms import RATE, burst, level, noisy, room, sweep
from scipy.signal import fftconvolve, resample_poly

from pyfar_rirflow._app.cli import main

ROOM = 0.5 * room(0.3, 1)
pytestmark = pytest.mark.usefixtures("empty_folder")


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_split_writes_numbered_takes_and_replaces_none_unasked(capsys):
    save("claps.wav", noisy(np.r_[ROOM, 0.2 * ROOM], 1e-4))
    command = "split claps.wav -o takes".split()
    assert main(command) == 0
    assert names("takes") == ["claps-01.wav", "claps-02.wav"]
    quiet, _ = soundfile.read("takes/claps-02.wav")
    assert quiet.max() == pytest.approx(0.1, abs=1e-3)
    Path("takes/claps-01.wav").rename("takes/claps-03.wav")
    assert main(command) == 2
    assert names("takes") == ["claps-02.wav", "claps-03.wav"]
    assert main([*command, "--overwrite"]) == 0
    assert "claps-03.wav and any that follow" in capsys.readouterr().err


def test_split_resamples_the_excitation(capsys):
    heard = 0.05 * fftconvolve(sweep(), ROOM)
    save("both.wav", noisy(np.tile(heard, 2), 1e-4))
    save("sweep.wav", resample_poly(sweep(), 2, 1), 2 * RATE)
    assert main("split both.wav -x sweep.wav -o takes".split()) == 0
    assert len(names("takes")) == 2
    assert "resampled from 32000 to 16000 Hz" in capsys.readouterr().err


def test_split_finds_the_takes_by_the_loopback_and_keeps_it(capsys):
    heard = np.tile(0.05 * fftconvolve(sweep(), ROOM), 2)
    played = np.tile(np.pad(sweep(), (0, ROOM.size - 1)), 2)
    three = np.pad([0.5 * played, 0 * heard, heard], [(0, 0), (4000, 0)])
    save("all.wav", noisy(three, 1e-5))
    assert main("split all.wav --loopback 0 --channel 2 -o takes".split()) == 0
    assert "the loopback is channel 1" in capsys.readouterr().err
    assert main("deconvolve takes --loopback 1 -o out".split()) == 0
    assert len(names("out")) == 2
    for name in names("out"):
        found = soundfile.read(f"out/{name}")[0][:2000]
        assert level(found - 0.1 * ROOM[:2000]) < level(found) - 15


def test_split_uses_the_chosen_channel_of_the_excitation():
    save(
        "both.wav", noisy(np.tile(0.05 * fftconvolve(sweep(), ROOM), 2), 1e-4)
    )
    save("two.wav", [noisy(0 * sweep(), 1), sweep()])
    command = "split both.wav -x two.wav -o takes"
    assert main(command.split()) == 2
    assert main(f"{command} --excitation-channel 1".split()) == 0
    assert len(names("takes")) == 2


def test_split_speaks_of_no_python(capsys):
    knock = burst(RATE, 4000, 0.01, 0.2)
    save("claps.wav", noisy(np.r_[ROOM, knock, ROOM, ROOM], 1e-4))
    assert main("split claps.wav -o takes".split()) == 0
    said = capsys.readouterr().err
    assert "cut it out with an audio editor" in said
    assert "pyfar." not in said


def test_combine_joins_a_folder_but_not_its_own_output():
    for seed in range(2):
        save(f"takes/{seed}.wav", noisy(ROOM, 1e-3, seed + 10))
    for _ in range(2):
        assert main("combine takes -o takes/all.wav --overwrite".split()) == 0
        error = soundfile.read("takes/all.wav")[0] - ROOM
        assert level(error) == pytest.approx(-63, abs=0.4)


def test_combine_warns_of_another_position(capsys):
    save("a.wav", noisy(ROOM))
    save("b.wav", noisy(room(0.3, 1, seed=2), seed=3))
    assert main("combine a.wav b.wav -o c.wav".split()) == 0
    said = capsys.readouterr().err
    assert "take 2 is b.wav" in said
    assert "one position" in said


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("split a.wav -o out.wav", "names a file"),
        ("split a.wav -x b.wav -o out", "a.wav: No playback"),
        ("split a.wav --loopback 1 -o out", "no channel 1"),
        ("split a.wav --excitation-channel 0 -o out", "is for -x"),
        ("combine a.wav b.wav -o out", "names a folder"),
        ("combine a.wav b.wav -o b.wav --overwrite", "also an input"),
        ("combine a.wav missing.wav -o out.wav", "missing.wav"),
    ],
)
def test_refusals_write_nothing(command, message, capsys):
    save("a.wav", noisy(0 * ROOM))
    save("b.wav", sweep())
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert names(".") == ["a.wav", "b.wav"]
