"""A file is written whole or not at all, and replaces none unasked."""

import os

import pytest

from pyfar_rirflow._app.files import atomic


def write(target, text, *, overwrite, meanwhile=lambda: None):
    with atomic.replacing(target, overwrite=overwrite) as partial:
        partial.write_text(text)
        meanwhile()


def refuse_link(*_):
    raise PermissionError


def test_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    write(tmp_path / "a", "old", overwrite=False)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "a", "new", overwrite=True, meanwhile=interrupt)
    assert os.listdir(tmp_path) == ["a"]
    assert (tmp_path / "a").read_text() == "old"


@pytest.mark.parametrize("link", [os.link, refuse_link])
def test_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, link):
    monkeypatch.setattr(os, "link", link)
    target = tmp_path / "a"
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write(
            target,
            "ours",
            overwrite=False,
            meanwhile=lambda: write(target, "theirs", overwrite=False),
        )
    assert os.listdir(tmp_path) == ["a"]
    assert target.read_text() == "theirs"


def test_only_partial_files_of_the_given_targets_are_removed(tmp_path):
    with (
        atomic.replacing(tmp_path / "a.wav", overwrite=False) as ours,
        atomic.replacing(tmp_path / "b.wav", overwrite=False) as theirs,
    ):
        ours.touch()
        theirs.touch()
        atomic.remove_partials([tmp_path / "a.wav"])
        assert list(tmp_path.iterdir()) == [theirs]
        ours.touch()


def test_repeated_write_of_the_same_content_succeeds(tmp_path):
    for _ in range(2):
        write(tmp_path / "a", "same", overwrite=False)
    assert os.listdir(tmp_path) == ["a"]


@pytest.mark.skipif(os.name == "nt", reason="POSIX modes and links")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_overwriting_keeps_the_mode_and_the_link(tmp_path, mode):
    real, link = tmp_path / "archive" / "a", tmp_path / "link"
    write(real, "old", overwrite=False)
    real.chmod(mode)
    link.symlink_to("archive/a")
    write(link, "new", overwrite=True)
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", mode)
    assert os.listdir(real.parent) == ["a"]


@pytest.mark.skipif(os.name == "nt", reason="POSIX pipes")
def test_overwriting_writes_into_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with open(reader, "rb") as pipe:
        write(tmp_path / "pipe", "new", overwrite=True)
        assert pipe.read() == b"new"
    assert (tmp_path / "pipe").is_fifo()
