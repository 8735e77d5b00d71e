"""Files come in the order in which people count them, however they end."""

import threading
from pathlib import Path

import joblib
import pytest

from pyfar_rirflow._app.batch import loop, paths
from pyfar_rirflow._app.batch.order import in_natural_order


def test_a_folder_is_listed_as_people_count(tmp_path):
    names = ["2", "10", "R", "R01", "R1", "r2", "R10", "S2/R3", "S10/R1", "²"]
    folder = tmp_path / "seats"
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / f"{name}.wav").touch()
    files, _ = paths.find_files([folder], [])
    assert [file.name for file in files] == [f"{x}.wav" for x in names]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("R1.wav R10.wav R2.wav", "R1.wav R2.wav R10.wav"),
        ("R10.wav R1.wav R2.wav", "R1.wav R2.wav R10.wav"),
        ("stage.wav balcony.wav", "stage.wav balcony.wav"),
    ],
)
def test_a_shells_order_is_corrected_and_a_users_is_kept(given, expected):
    inputs = [Path(name) for name in given.split()]
    assert list(map(str, in_natural_order(inputs))) == expected.split()


def test_a_result_is_handed_over_while_it_waits_for_a_slow_file():
    files = [paths.InputFile(Path(x), x) for x in ("slow", "quick")]
    is_saved = threading.Event()

    def work(file):
        return file.name == "quick" or is_saved.wait(timeout=60)

    with (
        joblib.parallel_config("threading"),
        loop.for_each_file(
            work,
            files,
            n_jobs=2,
            progress=False,
            on_done=lambda *_: is_saved.set(),
        ) as outcomes,
    ):
        found = [(file.name, outcome.result) for file, outcome in outcomes]
    assert found == [("slow", True), ("quick", True)]
