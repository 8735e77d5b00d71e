import os

import pytest

from pyfar_rirflow._files import atomic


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
    with pytest.raises(FileExistsError, match="--overwrite"):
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
