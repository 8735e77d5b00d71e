"""Which files a batch reads, and where it writes their results."""

import os
import re
from pathlib import Path

import pytest
import soundfile
from batches import NAMES, jitter, noisy_room_of_seed, save_silence
from folders import contents
from rooms import LOW_RATE

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import main


def test_tree_is_mirrored_and_each_file_has_its_own_seed():
    for clutter in ("._a.wav", ".trash/a.wav", "notes.txt"):
        Path("in", clutter).parent.mkdir(exist_ok=True)
        Path("in", clutter).write_text("not audio")
    paths = rf.batch(jitter, "in", "out", seed=1)
    assert paths == [Path("out", name) for name in NAMES]
    assert sorted(contents("out")) == NAMES
    assert len({soundfile.read(path)[0][0] for path in paths}) == len(NAMES)


def test_interrupted_batch_is_finished_by_a_rerun():
    def until_interrupted(signal, *, seed):
        if Path("out/b/a.wav").exists():
            raise KeyboardInterrupt
        return jitter(signal, seed=seed)

    with pytest.raises(KeyboardInterrupt):
        rf.batch(until_interrupted, "in", "out", seed=1)
    assert sorted(contents("out")) == NAMES[:2]
    with pytest.warns(rf.RestorationWarning, match="2 of 4 outputs existed"):
        rf.batch(jitter, "in", "out", seed=1)
    rf.batch(jitter, "in", "at once", seed=1)
    assert contents("out") == contents("at once")


def test_outputs_are_replaced_only_on_request():
    rf.batch(jitter, "in", "out", seed=1)
    first = contents("out")
    with pytest.warns(rf.RestorationWarning, match="overwrite=True"):
        rf.batch(jitter, "in", "out", seed=2)
    with pytest.raises(FileExistsError):
        rf.batch(jitter, "in/a.wav", "out/a.wav", seed=2)
    assert contents("out") == first
    rf.batch(jitter, "in", "out", seed=2, overwrite=True)
    assert not set(contents("out").values()) & set(first.values())


def test_output_inside_the_input_is_no_input():
    for _ in range(2):
        rf.batch(jitter, "in", "in/out", overwrite=True)
    assert sorted(contents("in/out")) == NAMES


@pytest.mark.skipif(os.name == "nt", reason="links need privileges")
def test_links_are_followed_but_not_in_circles():
    save_silence(Path("elsewhere/e.wav"))
    Path("in/linked").symlink_to("../elsewhere")
    Path("in/b/loop").symlink_to("..")
    rf.batch(jitter, "in", "out")
    assert sorted(contents("out")) == [*NAMES, "linked/e.wav"]
    Path("alias").symlink_to("in")
    with pytest.raises(ValueError, match="also an input"):
        rf.batch(jitter, "in", "alias", overwrite=True)


@pytest.mark.parametrize(
    ("inputs", "output", "message"),
    [
        ("in", "in", "also an input"),
        ("in/a.wav", "in/b/../a.wav", "also an input"),
        ("in/a.wav", "in", "also an input"),
        (["in/a.wav", "in/b/a.wav"], "out", "both be written"),
        (["in", "in/b"], "out", "both be written"),
        ("in", "out.wav", "need a folder"),
        ("in/a.wav", "out.sofa", "cannot be written as"),
        ("in/a.wav", "out.mp3", "cannot be written as"),
        ("empty", "out", "holds no WAV"),
        ([], "out", "inputs is empty"),
    ],
)
def test_bad_plans_are_refused_before_any_work(inputs, output, message):
    Path("empty").mkdir()
    before = contents(".")
    with pytest.raises(ValueError, match=message):
        rf.batch(jitter, inputs, output, overwrite=True)
    assert contents(".") == before


def test_every_kind_in_a_folder_is_restored_or_named(capsys):
    samples = noisy_room_of_seed(0).time[0] / 2
    Path("kinds").mkdir()
    for name in ("a.wav", "a.mp3", "b.caf", "c.w64", "d.ogg", "e.au"):
        soundfile.write(f"kinds/{name}", samples, LOW_RATE)
    for name in ("f.irs", "g.raw", "take 1"):
        soundfile.write(f"kinds/{name}", samples, LOW_RATE, format="WAV")
    Path("kinds/phone.m4a").write_bytes(b"\0\0\0\x18ftypM4A ")
    Path("kinds/photo.webp").write_bytes(b"RIFF\4\0\0\0WEBP")
    with pytest.warns(rf.RestorationWarning) as caught:
        paths = rf.batch(jitter, "kinds", "out")
    assert {path.name: path.read_bytes()[:4] for path in paths} == {
        **dict.fromkeys(["a.wav", "a.mp3.wav", "d.ogg.wav"], b"RIFF"),
        **dict.fromkeys(["e.au.wav", "f.irs", "g.raw", "take 1"], b"RIFF"),
        "b.caf": b"caff",
        "c.w64": b"riff",
    }
    mp3, ogg, unread = (str(warning.message) for warning in caught)
    assert "a.mp3: The file has lossy" in mp3
    assert "d.ogg: The file has lossy" in ogg
    assert "phone.m4a" in unread
    assert "photo" not in unread
    assert main(["denoise", "kinds", "-o", "out"]) == 0
    summary = capsys.readouterr().err
    assert re.search(r"2 passed over.*phone\.m4a.*photo\.webp", summary)
    assert "9 kept from before" in summary
