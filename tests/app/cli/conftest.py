"""Run a command in a temporary folder that holds its input."""

import shutil
from pathlib import Path

import pytest
from commands import ROOM, noisy_small_room, save_seat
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


@pytest.fixture
def run_on_seats(tmp_path, monkeypatch, capsys):
    """Run a command in a project whose folder ``in`` holds R1, R2 and R10."""
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    for number in (1, 2, 10):
        save_seat(f"in/R{number}.wav", number, delay=8 * number)

    def run(command, status=0):
        actual = main(command.split())
        printed = capsys.readouterr()
        assert actual == status, printed.err
        return printed

    return run


@pytest.fixture
def interrupt(tmp_path, monkeypatch):
    """Press Ctrl-C when a function has returned for the n-th time.

    The project is first copied to ``../killed``. That is what a kill would
    have left, as no clean-up has run.
    """

    def after(owner, name, n_calls):
        function = getattr(owner, name)

        def counted(*arguments, **keywords):
            nonlocal n_calls
            result = function(*arguments, **keywords)
            n_calls -= 1
            if n_calls == 0:
                shutil.copytree(".", tmp_path / "killed", dirs_exist_ok=True)
                raise KeyboardInterrupt
            return result

        monkeypatch.setattr(owner, name, counted)

    return after
