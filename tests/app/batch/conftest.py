"""Every test of a batch runs in a temporary folder with input files."""

from pathlib import Path

import pytest
from batches import NAMES, save_silence


@pytest.fixture(autouse=True)
def _measurements(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in NAMES:
        save_silence(Path("in", name))
