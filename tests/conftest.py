"""What holds for every test: no screen, and the same random numbers."""

import random
import secrets

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Seed also the calls that pass no seed, as users often do.

    NumPy takes the entropy of such a call from ``randbits``, and a report
    takes its seed from ``randbelow``. Two calls within a test still differ.
    """
    np.random.bit_generator.randbits = random.Random(0).getrandbits
    secrets.randbelow = random.Random(0).randrange
