"""Input that is not one impulse response is named as such."""

import warnings

import numpy as np
import pytest
from responses import (
    MEASURED,
    SHORT_ROOM,
    TRUTH,
    assert_nearly_tidy,
    kinds_found,
    restore,
)
from rooms import (
    RATE,
    bandpass,
    burst,
    gaussian,
    noisy,
    record,
    room,
    signal,
    sweep,
)

import pyfar_rirflow as rf


def speech_like():
    lengths = [0.2, 0.3, 0.15, 0.25, 0.2]
    return 1e-4 * gaussian(2 * RATE, 0) + sum(
        burst(2 * RATE, 1000 + 6000 * k, seconds, 0.1 / (1 + k % 3), k)
        for k, seconds in enumerate(lengths)
    )


@pytest.mark.parametrize(
    "samples",
    [
        gaussian(RATE, 0),
        np.cumsum(gaussian(RATE, 0)),
        np.ones(RATE),
        np.zeros(RATE),
        np.sin(0.3 * np.arange(RATE)),
        speech_like(),
        record(sweep(), TRUTH),
        MEASURED[::-1],
    ],
    ids=[
        "noise",
        "rumble",
        "constant",
        "silence",
        "tone",
        "speech",
        "sweep",
        "reversed",
    ],
)
def test_what_holds_no_decay_is_doubted(samples):
    with pytest.warns(
        rf.RestorationWarning, match="(?i)no decay|not look like"
    ):
        assert np.isfinite(restore(samples)).all()


def test_noise_alone_comes_back_as_it_was():
    with pytest.warns(rf.RestorationWarning, match="Channel 1: No decay"):
        restored = restore([MEASURED, gaussian(TRUTH.size, 4)])
    np.testing.assert_allclose(restored[1], gaussian(TRUTH.size, 4), atol=1e-9)
    assert_nearly_tidy(restored[0])


@pytest.mark.parametrize("most_db", [0, 20])
def test_automatic_gain_is_named_by_its_floor(most_db):
    clap = noisy(np.pad(SHORT_ROOM, (RATE // 2, RATE)), 1e-4)
    since = np.arange(clap.size) / RATE - 0.5
    gain_db = most_db * np.where(since < 0, 1, np.minimum(since / 2, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        found = rf.posterior(signal(clap * 10 ** (gain_db / 20))).findings
    assert [x.kind for x in found] == ["automatic gain"] * bool(most_db)


def claps():
    parts = [g * room(0.4, 1, seed=k) for k, g in enumerate([1, 0.4, 2])]
    return noisy(np.pad(np.concatenate(parts), (4000, 0)))


def balloon():
    bang = noisy(np.pad(bandpass(room(), 100, 2000), (4000, 0)), 1e-5)
    return np.clip(bang, -0.05, 0.05)


@pytest.mark.parametrize(
    ("samples", "kind", "words"),
    [
        (claps(), "several responses", "3 responses or claps"),
        (balloon(), "clipping", "clipped"),
        (
            record(np.pad(gaussian(2 * RATE, 1), (4000, 0)), room(0.6, 2)),
            "interrupted noise",
            "switched off at 2.[23]",
        ),
    ],
    ids=["claps", "balloon", "noise"],
)
def test_what_is_no_plain_response_is_named(samples, kind, words):
    with pytest.warns(rf.RestorationWarning, match=words):
        assert kind in kinds_found(samples)
