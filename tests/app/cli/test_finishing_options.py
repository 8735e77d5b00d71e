"""The options that trim, normalise and round the result of ``denoise``."""

from pathlib import Path

import numpy as np
import pytest
import sofar
import soundfile
from responses import RISE, delayed_room
from rooms import RATE, gaussian, noisy

from pyfar_rirflow._app.cli import main


@pytest.fixture
def seats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, delay, gain in (("near", 400, 2), ("far", 720, 0.5)):
        samples = delayed_room(delay, gain) + 1e-4 * gaussian(8000, delay)
        soundfile.write(f"in/{name}.wav", samples, RATE, "FLOAT")


@pytest.mark.usefixtures("seats")
@pytest.mark.parametrize(
    ("flag", "delay", "ratio"), [("", 0, 1), ("--together", 320, 0.25)]
)
def test_files_keep_their_relations_on_request(flag, delay, ratio):
    command = f"denoise in -o out --trim --normalize -6 --length 0.6s {flag}"
    assert main([*command.split(), "--seed", "1"]) == 0
    near, far = (soundfile.read(f"out/{x}.wav")[0] for x in ("near", "far"))
    assert (near.size, far.size) == (9600, 9600)
    assert np.argmax(near) == pytest.approx(RISE, abs=2)
    assert np.argmax(far) - np.argmax(near) == pytest.approx(delay, abs=2)
    assert near.max() == pytest.approx(10 ** (-6 / 20))
    assert far.max() / near.max() == pytest.approx(ratio, rel=0.01)
    Path("out/far.wav").unlink()
    assert main(command.split()) == (2 if flag else 0)


@pytest.mark.usefixtures("seats")
@pytest.mark.parametrize(
    ("name", "bits"), [("a.wav", 16), ("a.wav", 24), ("a.flac", 16)]
)
def test_integer_files_are_written_with_their_comment(name, bits, capsys):
    options = "--sampling-rate 22050 --length 0.1s --fade-out 10ms --seed 1"
    command = f"denoise in/near.wav {options}"
    assert main(f"{command} -o {name} --bits {bits}".split()) == 1
    assert "add --normalize -1" in capsys.readouterr().err
    assert main(f"{command} -o float.wav --normalize -1".split()) == 0
    assert (
        main(f"{command} -o {name} --normalize -1 --bits {bits}".split()) == 0
    )
    with soundfile.SoundFile(name) as file:
        assert (file.subtype, file.samplerate) == (f"PCM_{bits}", 22050)
        assert "the gain is" in file.comment
        error = (file.read() - soundfile.read("float.wav")[0]) * 2 ** (
            bits - 1
        )
    assert error.size == 2205
    assert error.std() == pytest.approx(0.5, abs=0.05)


@pytest.mark.usefixtures("seats")
@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--sampling-rate 8000 --length 1s", 1, "keeps its sampling rate"),
        ("--bits 24", 1, "Leave out --bits"),
    ],
)
def test_what_cannot_be_finished_is_refused(options, status, message, capsys):
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR = noisy(delayed_room(400, 0.5))[None, None]
    sofa.Data_SamplingRate = RATE
    sofar.write_sofa("set.sofa", sofa)
    assert main(f"denoise set.sofa -o out.sofa {options}".split()) == status
    assert message in capsys.readouterr().err
    assert not Path("out.sofa").exists()
