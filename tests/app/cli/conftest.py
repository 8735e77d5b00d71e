"""Run a command in a temporary folder that holds its input."""

from pathlib import Path

import pytest
from commands import ROOM, noisy_small_room
from folders import save, save_at_low_rate
from rooms import RATE, gaussian

from pyfar_rirflow._app.cli import main


@pytest.fixture
def run_on_room(tmp_path, monkeypatch, capsys):
    """Run a command beside ``room.wav``; return its output and its errors."""
    monkeypatch.chdir(tmp_path)
    save_at_low_rate("room.wav", noisy_small_room().time)

    def run(command, status=0):
        try:
            actual = main(command.split())
        except SystemExit as stop:
            actual = stop.code
        printed = capsys.readouterr()
        assert actual == status, printed.err
        assert "Traceback" not in printed.err
        return printed

    return run


@pytest.fixture
def run_on_folder(tmp_path, monkeypatch, capsys):
    """Run a command beside ``in``, which holds good and bad files.

    The function returns only what the command wrote to the error stream.
    """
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
