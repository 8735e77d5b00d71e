"""Outputs that exist: whose they are, and when a set of them is redone."""

import os
import shutil
from pathlib import Path

import pytest
from commands import rows_of, save_seat
from folders import contents, load, save_at_low_rate

from pyfar_rirflow._app.cli import restore

LISTED = "-o out --manifest m.json"
SET = "finish in -o out --trim --normalize -1 --together"


def outcomes():
    return {
        Path(x["file"]).as_posix(): x["outcome"] for x in rows_of("m.json")
    }


@pytest.mark.parametrize("command", ["denoise", "finish"])
@pytest.mark.parametrize("first", [LISTED, "-o out"])
def test_an_output_is_listed_only_with_its_input(run_on_seats, command, first):
    done = "restored" if command == "denoise" else "unchanged"
    save_seat("day1/p.wav", 1)
    save_seat("day2/p.wav", 2)
    run_on_seats(f"{command} day1 {first}")
    made = contents("out")
    assert "--overwrite" in run_on_seats(f"{command} day2 {LISTED}", 1).err
    assert "1 kept" in run_on_seats(f"{command} day1 {LISTED}").err
    assert outcomes() == {"day1/p.wav": done, "day2/p.wav": "failed"}
    assert contents("out") == made
    run_on_seats(f"{command} day2 {LISTED} --overwrite")
    assert outcomes() == {"day1/p.wav": "failed", "day2/p.wav": done}


def test_stale_outputs_are_named_and_kept(run_on_seats):
    run_on_seats(f"denoise in/R1.wav {LISTED}")
    made = contents("out")
    said = run_on_seats(f"denoise in/R1.wav {LISTED} --trim").err
    assert "made with other options" in said
    save_at_low_rate("in/R1.wav", -load("in/R1.wav"))
    run_on_seats(f"denoise in/R1.wav {LISTED}", 1)
    assert outcomes() == {"in/R1.wav": "failed"}
    assert contents("out") == made


def test_moved_and_renamed_folders_need_no_work(run_on_seats, monkeypatch):
    run_on_seats(f"finish {Path('in').absolute()} {LISTED}")
    os.chdir("..")
    os.rename("project", "moved")
    os.chdir("moved")
    monkeypatch.setattr(restore, "write_set", lambda *_: 1 / 0)
    run_on_seats(f"finish in {LISTED}")
    os.rename("in", "raw")
    run_on_seats(f"finish raw {LISTED}")
    assert list(outcomes()) == ["raw/R1.wav", "raw/R2.wav", "raw/R10.wav"]


@pytest.mark.parametrize("flags", ["", "--manifest m.json"])
@pytest.mark.parametrize("folder", [".", "../killed"])
def test_a_half_written_set_is_redone_as_a_whole(
    run_on_seats, interrupt, flags, folder
):
    interrupt(restore, "write_set", 2)
    run_on_seats(f"{SET} --bits 16 --seed 1 {flags}", 130)
    os.chdir(folder)
    # With another seed, an output that was kept would have another dither.
    run_on_seats(f"{SET} --bits 16 --seed 2 {flags}")
    run_on_seats(f"{SET} --bits 16 --seed 2".replace("out", "whole"))
    assert contents("out") == contents("whole")
    assert len(os.listdir("out")) == 3


@pytest.mark.parametrize("changed", ["out/R1.wav", "in/R1.wav"])
def test_a_set_replaces_only_what_its_run_made(
    run_on_seats, interrupt, changed
):
    interrupt(restore, "write_set", 2)
    run_on_seats(f"{SET} --manifest m.json", 130)
    save_seat(changed, 5)
    before = contents("out")
    assert "R1.wav" in run_on_seats(f"{SET} --manifest m.json", 2).err
    assert contents("out") == before


def test_a_set_with_a_failed_file_is_completed(run_on_seats, interrupt):
    command = f"{SET} --manifest m.json"
    Path("in/R3.wav").write_bytes(b"RIFF")
    run_on_seats(command, 1)
    save_at_low_rate("in/R3.wav", 10 * load("in/R1.wav"))
    interrupt(restore, "measure_set", 1)
    run_on_seats(command, 130)
    run_on_seats(command)
    assert load("out/R1.wav") == pytest.approx(load("out/R3.wav") / 10, 1e-5)
    Path("m.json").unlink()
    assert "4 kept" in run_on_seats(command).err


def test_a_set_that_is_being_written_is_left_alone(run_on_seats, monkeypatch):
    write_set = restore.write_set
    said = []

    def write_and_start_another_run(*arguments):
        result = write_set(*arguments)
        said.append(run_on_seats(SET, 2).err)
        return result

    monkeypatch.setattr(restore, "write_set", write_and_start_another_run)
    run_on_seats(SET)
    assert ["Another run" in x for x in said] == [True] * 3


def test_finished_pairs_are_not_redone(run_on_seats, interrupt):
    os.mkdir("pairs")
    for name in ("a_L", "a_R", "b_L", "b_R"):
        shutil.copy("in/R1.wav", f"pairs/{name}.wav")
    interrupt(restore, "write_set", 3)
    run_on_seats("finish pairs -o out --trim --pairs", 130)
    said = run_on_seats("finish pairs -o out --trim --pairs").err
    assert "2 finished to out, 0 failed, 2 kept" in said
