"""``--manifest`` lists what came of each file."""

from pathlib import Path

import pytest
from commands import ROOM, rows_of
from folders import save
from rooms import record, room, sweep


def manifest_entries(name):
    return {Path(row["file"]).stem: row for row in rows_of(name)}


def test_the_manifest_and_the_closing_line_tell_each_outcome(run_on_folder):
    said = run_on_folder("denoise in -o out --manifest m.json", 1)
    assert said.endswith("2 restored to out, 1 unchanged, 1 failed\n")
    found = manifest_entries("m.json")
    assert {k: (x["outcome"], x["findings"]) for k, x in found.items()} == {
        "room": ("restored", []),
        "clipped": ("restored", ["clipping"]),
        "=hiß": ("unchanged", ["no decay"]),
        "broken": ("failed", []),
    }
    assert Path(found["room"]["output"]) == Path("out/room.wav")
    assert found["room"]["dynamic_range"] == pytest.approx(60, abs=4)
    assert "less gain" in found["clipped"]["warnings"][0]
    assert found["broken"]["output"] is None
    assert "damaged" in found["broken"]["error"]


@pytest.mark.parametrize("name", ["m.json", "m.csv"])
@pytest.mark.parametrize("was_killed", [False, True])
def test_a_second_run_completes_the_manifest(run_on_folder, name, was_killed):
    command = f"denoise in -o out --seed 1 --manifest {name}"
    run_on_folder(command, 1)
    whole = Path(name).read_bytes()
    Path("out/room.wav").unlink()
    if was_killed:
        Path(name).unlink()
    run_on_folder(command, 1)
    assert Path(name).read_bytes() == whole
    assert list(manifest_entries(name)["room"])[:5] == [
        *("file", "outcome", "output", "findings", "dynamic_range")
    ]


def test_a_manifest_keeps_other_runs_and_names_foreign_outputs(run_on_folder):
    run_on_folder("denoise in/room.wav -o first --manifest m.json")
    Path("out").mkdir()
    save("out/clipped.wav", ROOM)
    run_on_folder("denoise in/clipped.wav -o out --manifest m.json", 1)
    found = manifest_entries("m.json")
    assert found["room"]["outcome"] == "restored"
    assert "--overwrite" in found["clipped"]["error"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.txt", None, "End it with .json or .csv"),
        ("m.json", '{"my": "data"}', "is no manifest"),
        ("m.json", "[1", "is no manifest"),
        ("m.csv", "my,data\n", "is no manifest"),
        ("m.csv", "file;outcome\na.wav;restored\n", "is no manifest"),
    ],
)
def test_a_manifest_replaces_no_other_file(
    run_on_folder, name, content, message
):
    if content:
        Path(name).write_text(content)
    assert message in run_on_folder(f"denoise in -o out --manifest {name}", 2)
    assert not Path("out").exists()
    assert not content or Path(name).read_text() == content


@pytest.mark.parametrize(
    ("command", "status", "outcomes"),
    [
        ("inpaint in/room.wav --gap 900 950 -o o.wav", 0, ["restored"]),
        ("deconvolve take.wav -x sweep.wav -o o.wav", 0, ["restored"]),
        (
            "analyze in/room.wav in/broken.wav -o o.csv",
            1,
            ["failed", "unchanged"],
        ),
        ("split in/room.wav -o takes", 0, ["unchanged"]),
        ("split in/=hiß.wav -o takes", 2, ["failed"]),
        ("combine in/room.wav in/clipped.wav -o o.wav", 0, 2 * ["unchanged"]),
    ],
)
def test_every_command_with_inputs_has_a_manifest(
    run_on_folder, command, status, outcomes
):
    save("sweep.wav", sweep())
    save("take.wav", record(sweep(), room(0.3, 0.6)))
    run_on_folder(f"{command} --manifest m.json", status)
    assert [
        x["outcome"] for x in manifest_entries("m.json").values()
    ] == outcomes
