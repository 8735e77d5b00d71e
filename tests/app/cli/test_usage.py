"""The help, the version, and the refusal of bad commands."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pyfar as pf
import pytest
from commands import noisy_small_room
from folders import save_at_low_rate

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli.run import build_parser


def test_version(run_on_room):
    assert run_on_room("--version").out == f"pyfar-rirflow {rf.__version__}\n"


@pytest.mark.parametrize(
    "command",
    ["", *"denoise deconvolve inpaint analyze split combine demo".split()],
)
def test_help_has_examples_that_parse(run_on_room, command):
    examples = run_on_room(f"{command} --help").out.split("examples:\n")[1]
    for example in examples.splitlines():
        options = build_parser().parse_args(example.split()[1:])
        assert command in ("", options.command)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise room.wav --channel 1", "last channel is 0"),
        ("denoise grid.far --channel 0", "the file holds 1 by 2"),
        ("deconvolve room.wav --loopback 0", "only the loopback"),
        ("deconvolve room.wav -x n_samples.wav", "The excitation is silent"),
        (
            "deconvolve n_samples.wav -x pair.wav",
            "3 channels in the recording and 2 in the excitation",
        ),
        ("denoise room.wav --noise pair.wav", "--noise has 2 channels"),
        ("deconvolve room.wav -x room.wav --length 9999s", "--length is too"),
        (
            "deconvolve room.wav -x room.wav --frequency-range 9 1",
            "--frequency-range must be",
        ),
    ],
)
def test_errors_speak_of_flags(run_on_room, command, message):
    save_at_low_rate(
        "n_samples.wav", np.zeros((3 if "pair" in command else 1, 400))
    )
    save_at_low_rate("pair.wav", noisy_small_room(2).time)
    pf.io.write("grid.far", grid=noisy_small_room(2).reshape((1, 2)))
    errors = run_on_room(f"{command} -o out", 1).err
    assert message in errors
    assert f"error: {command.split()[1]}: " in errors
    assert not re.search(r"_|cshape|pyfar\.", errors.split(": ", 3)[3])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise room.wav -o room.wav --overwrite", "also an input"),
        ("deconvolve a.wav -x room.wav -o room.wav --overwrite", "also an"),
        ("analyze room.wav -o room.wav --overwrite", "also an input"),
        ("analyze room.wav -o table.wav", "cannot hold a table"),
        ("deconvolve room.wav -x gone.wav -o out", "gone.wav: No such file"),
        ("deconvolve a.wav -x room.wav -o out --threshold 1", "Add --clipped"),
        ("inpaint room.wav -o out --gap 0.1 0.2", "with their unit"),
        ("inpaint room.wav -o out --gap 100 0.2s", "mixes samples and times"),
        ("inpaint room.wav -o out --labels room.wav", "not a label"),
        ("denoise room.wav -o out --jobs 0", "number of workers"),
        ("denoise room.wav -o out --seed -1", "whole number"),
        ("analyze room.wav -o report.pdf", "names no format"),
        ("analyze room.wav -o report", "names no format"),
        ("analyze room.wav -o a.xlsx --format csv", "Leave out --format"),
        ("analyze room.wav --length 2", "--length is for recordings"),
        ("analyze room.wav --include STI,G", "use --reference"),
        ("analyze room.wav --reference gone.wav", "gone.wav: No such file"),
        ("analyze room.wav --level 90", "between 0 and 1"),
        ("analyze room.wav --excitation-channel 0", "is for recordings"),
        ("analyze room.wav --loopback 1 --channel 0,1", "is the loopback"),
        ("analyze room.wav --loopback 1 --excitation-channel 0", "is for -x"),
        ("analyze room.wav -x room.wav --length 0s", "a time such as 2s"),
        ("denoise room.wav -o out --channel left", "counted from 0"),
        (
            "denoise room.wav -o out --method paper --sudden-sounds echo",
            "has no --sudden-sounds",
        ),
        (
            "deconvolve room.wav -x room.wav -o out --robust --clipped "
            "--method paper",
            "no model for --robust and --clipped together",
        ),
        ("demo -o plot.txt", "no name for a plot"),
    ],
)
def test_bad_commands_are_refused(run_on_room, command, message):
    before = Path("room.wav").read_bytes()
    assert message in run_on_room(command, 2).err
    assert os.listdir() == ["room.wav"]
    assert Path("room.wav").read_bytes() == before


def test_scheduler_without_dask_names_the_package(run_on_room, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    errors = run_on_room("denoise room.wav -o out --scheduler unused", 2).err
    assert "pip install" in errors
