"""The command ``sweep``."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from rooms import RATE, record, room, t30

from pyfar_rirflow._app.cli import main

pytestmark = pytest.mark.usefixtures("empty_folder")


def test_the_sweep_has_its_range_level_and_pauses():
    options = "--length 2s --silence 1s --repeat 2 --level -12"
    assert (
        main(f"sweep -o a.flac {options} --frequency-range 100 1600".split())
        == 0
    )
    samples, rate = soundfile.read("a.flac")
    first, second = samples[rate // 2 :].reshape(2, 3 * rate)
    assert rate == 48000
    np.testing.assert_array_equal(first, second)
    assert not samples[: rate // 2].any()
    assert not first[2 * rate :].any()
    assert np.abs(samples).max() == pytest.approx(10 ** (-12 / 20), rel=1e-4)
    # Each half second holds one octave, and so twice the periods.
    periods = np.diff(first[: 2 * rate].reshape(4, -1) > 0).sum(axis=1) / 2
    np.testing.assert_allclose(
        periods, 50 / np.log(2) * 2 ** np.arange(4), 0.02
    )


@pytest.mark.parametrize("repeat", [1, 3])
def test_its_recording_gives_the_room(repeat, capsys):
    options = f"--length 0.6s --silence 0.6s --repeat {repeat}"
    assert (
        main(f"sweep -o a.wav {options} --sampling-rate {RATE}".split()) == 0
    )
    played = soundfile.read("a.wav")[0]
    recording = record(played, room(0.3, 0.5))[: played.size]
    soundfile.write("take.wav", recording, RATE, "FLOAT")
    assert (
        main("deconvolve take.wav -x a.wav -o room.wav --seed 1".split()) == 0
    )
    assert "warning" not in capsys.readouterr().err
    assert t30(soundfile.read("room.wav")[0]) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o a.mp3", "End it with .wav"),
        ("-o old.wav", "add --overwrite"),
        ("-o a.wav --frequency-range 20 30000", "up to 24000 Hz"),
        ("-o a.wav --frequency-range 0 100", "above 0"),
        ("-o a.wav --frequency-range 900 100", "lowest and then"),
        ("-o a.wav --length 5ms", "at least 0.1s"),
        (f"-o a.wav --repeat 1{'0' * 400}", "can be deconvolved"),
    ],
    ids=range(7),
)
def test_a_bad_sweep_is_refused(options, message, capsys):
    Path("old.wav").write_text("old")
    assert main(f"sweep {options}".split()) == 2
    assert message in capsys.readouterr().err
    assert [x.read_text() for x in Path().iterdir()] == ["old"]
