"""What the commands print: findings, warnings, errors and progress."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pyfar as pf
import pytest
from commands import ROOM, noisy_small_room, save_with_click
from folders import save, save_at_low_rate
from rooms import signal

from pyfar_rirflow._app.cli import main


@pytest.mark.parametrize(
    ("gap", "warns"), [("1 2", True), ("1ms 2ms", False), ("0 100", False)]
)
def test_a_gap_that_looks_like_seconds_warns(run_on_room, gap, warns):
    errors = run_on_room(f"inpaint room.wav -o out --gap {gap}").err
    assert ("counts samples. For seconds, write --gap" in errors) == warns


@pytest.mark.parametrize("command", ["denoise -o out", "analyze --draws 2"])
def test_the_terminal_says_what_was_found_and_when(run_on_room, command):
    pair = noisy_small_room(2).time
    pair[1, 3200] += 0.5
    save_at_low_rate("pair.wav", pair)
    said = run_on_room(f"{command} room.wav pair.wav --sudden-sounds echo").err
    (line,) = re.findall("found: (.*)", said)
    assert line.startswith("pair.wav: Channel 1: There is an echo at 0.40 s.")


def test_each_of_many_files_gets_one_short_line(run_on_room):
    for number in range(6):
        save_with_click(f"in/{number}.wav")
    said = run_on_room("denoise in -o out --sudden-sounds echo").err
    assert re.findall(r"found: in.(\d).wav: echo at 0.40 s\n", said) == list(
        "012345"
    )


def test_broken_files_are_named_and_the_others_done(run_on_room):
    Path("cut.wav").write_bytes(Path("room.wav").read_bytes()[:9000])
    Path("a.mp3").touch()
    errors = run_on_room(
        "denoise cut.wav gone.wav a.mp3 room.wav -o out", 1
    ).err
    assert "error: cut.wav: The file is truncated" in errors
    assert "error: gone.wav: No such file" in errors
    assert "error: a.mp3: The suffix" in errors
    assert "1 restored to out, 0 unchanged, 3 failed" in errors
    assert os.listdir("out") == ["room.wav"]


def test_doubts_are_printed_with_the_name(run_on_room):
    save_at_low_rate("faint.wav", noisy_small_room().time / 1000)
    assert (
        "warning: faint.wav: FLAC"
        in run_on_room("denoise faint.wav -o a.flac").err
    )


@pytest.mark.parametrize("at_terminal", [False, True])
def test_progress_is_shown_only_at_a_terminal(
    run_on_room, monkeypatch, at_terminal
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: at_terminal)
    printed = run_on_room("denoise room.wav -o out").err
    assert ("measurement/s" in printed) is at_terminal


@pytest.mark.slow
def test_quiet_leaves_only_errors_and_warnings(run_on_folder):
    save("in/click.wav", ROOM + 0.2 * (np.arange(ROOM.size) == 8000))
    Path("in/notes.txt").touch()
    assert "found:" in run_on_folder("denoise in -o loud", 1)
    said = run_on_folder(
        "denoise in -o out --quiet --report r.html", 1
    ).splitlines()
    assert sorted(x.split(": ")[1] for x in said) == [
        "error",
        *2 * ["warning"],
    ]


@pytest.mark.parametrize("compress", [False, True])
def test_damage_anywhere_in_a_far_file_is_named_or_harmless(
    run_on_folder, compress
):
    pf.io.write("a.far", compress=compress, response=signal(ROOM[:2000]))
    whole, n_refused = Path("a.far").read_bytes(), 0
    for at in (*range(0, 300, 30), len(whole) // 2, *range(-300, 0, 20)):
        Path("a.far").write_bytes(whole[:at] + b"\xff" * 4 + whole[at + 4 :])
        if status := main("denoise a.far -o b.far --overwrite".split()):
            assert "damaged" in run_on_folder(
                "denoise a.far -o b.far --overwrite", status
            )
            n_refused += 1
    assert n_refused > 10
