"""The errors and warnings of a batch name their file, and stop no other."""

import threading
import warnings
from pathlib import Path

import joblib
import pyfar as pf
import pytest
from batches import NAMES, jitter, noisy_room_of_seed, save_silence
from folders import contents
from rooms import LOW_RATE

import pyfar_rirflow as rf
from pyfar_rirflow._findings.messages import warn


def test_broken_files_do_not_stop_the_others():
    Path("in/0.wav").write_text("not audio")
    with pytest.raises(ExceptionGroup, match=r"0\.wav, gone\.wav") as caught:
        rf.batch(jitter, ["in", "gone.wav"], "out", n_jobs=2)
    kinds = [type(error) for error in caught.value.exceptions]
    assert kinds == [ValueError, FileNotFoundError]
    assert sorted(contents("out")) == NAMES


def test_bad_signal_of_an_archive_is_kept_as_it_is():
    def restore(signal, *, seed):
        if signal.n_samples < 9:
            raise ValueError("too short")
        warn("no decay")
        return jitter(signal, seed=seed)

    short, long = pf.signals.impulse(3), pf.signals.impulse(99)
    pf.io.write("a.far", short=short, long=long)
    with pytest.warns(rf.RestorationWarning) as caught:
        rf.batch(restore, "a.far", "b.far")
    assert [str(warning.message) for warning in caught] == [
        "a.far: In 'long': no decay",
        "a.far: 'short' was left as it is: too short",
    ]
    assert pf.io.read("b.far")["short"] == short
    assert pf.io.read("b.far")["long"] != long
    pf.io.write("c.far", short=short, other=short)
    with pytest.raises(ExceptionGroup, match=r"c\.far"):
        rf.batch(restore, "c.far", "d.far")
    assert not Path("d.far").exists()


def test_failing_signal_is_named():
    signals = [noisy_room_of_seed(0), pf.Signal([1, 0, 0], LOW_RATE)]
    with pytest.raises(ValueError, match=r"(?s)too short.*inputs\[1\]"):
        rf.batch(rf.denoise, signals)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (("in", jitter), {}, "restoration first"),
        ((jitter, "in"), {}, "paths with an output"),
        ((jitter, [pf.signals.impulse(9)], "out"), {}, "without an output"),
        ((jitter, pf.signals.impulse(9)), {}, "list of signals"),
        ((jitter, "in", "out"), {"n_jobs": 1.5}, "number of workers"),
        ((lambda _, seed: seed, [pf.signals.impulse(9)]), {}, "returned int"),
    ],
)
def test_wrong_types_are_explained(arguments, keywords, message):
    with pytest.raises(TypeError, match=message):
        rf.batch(*arguments, **keywords)


def test_warnings_of_simultaneous_threads_keep_their_files():
    both_running = threading.Barrier(2, timeout=60)

    def doubt(signal, *, seed):
        both_running.wait()
        warn(f"{signal.n_samples} samples")
        both_running.wait()
        return jitter(signal, seed=seed)

    save_silence(Path("long.wav"), 900)
    save_silence(Path("short.wav"), 300)
    with (
        joblib.parallel_config(backend="threading", n_jobs=2),
        pytest.warns(rf.RestorationWarning) as caught,
    ):
        rf.batch(doubt, ["long.wav", "short.wav"], "out")
    assert [str(warning.message) for warning in caught] == [
        "long.wav: 900 samples",
        "short.wav: 300 samples",
    ]
    assert caught[0].filename == __file__


def test_warnings_can_be_turned_into_errors():
    def doubt(signal, *, seed):
        warn("no decay")
        return jitter(signal, seed=seed)

    with warnings.catch_warnings():
        warnings.simplefilter("error", rf.RestorationWarning)
        with pytest.raises(rf.RestorationWarning, match=r"inputs\[0\]: no"):
            rf.batch(doubt, [pf.signals.impulse(9)])
