"""What holds for every test: no screen, and the same random numbers.

The folders of the tests mirror those of the package. ``tools`` covers the
baselines, the metrics and the synthetic rooms, and ``project`` covers the
manual, the examples and the packaging. What several files share is in
``helpers``, whose modules are imported by their bare names.
"""

import random
import secrets

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")
# A failed assertion in these helpers shows its values, as one in a test does.
pytest.register_assert_rewrite("recordings", "responses", "tables")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Seed also the calls that pass no seed, as users often do.

    NumPy takes the entropy of such a call from ``randbits``, and a report
    takes its seed from ``randbelow``. Two calls within a test still differ.
    """
    np.random.bit_generator.randbits = random.Random(0).getrandbits
    secrets.randbelow = random.Random(0).randrange


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Make an empty folder the working directory."""
    monkeypatch.chdir(tmp_path)
