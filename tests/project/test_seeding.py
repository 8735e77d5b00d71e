"""The tests draw the same numbers in every run, also without a seed."""

import random

import numpy as np


def test_numpy_takes_its_entropy_from_the_seeded_source():
    source = random.Random(0)
    for _ in range(2):
        expected = np.random.default_rng(source.getrandbits(128)).random()
        assert np.random.default_rng().random() == expected
