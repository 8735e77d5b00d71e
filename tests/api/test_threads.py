"""BLAS has one thread in our computations, and the user's setting outside."""

import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from rooms import noisy, room, signal
from threadpoolctl import ThreadpoolController

import pyfar_rirflow as rf
from pyfar_rirflow._api import steps
from pyfar_rirflow._draw.posterior import GroupPosterior

BLAS = ThreadpoolController().select(user_api="blas")
NOISY = signal(noisy(room(0.2, 0.4)))


def n_threads():
    return {library["num_threads"] for library in BLAS.info()}


def in_a_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.fixture(autouse=True)
def users_setting():
    """Set two threads from a thread that ends, and so keeps no control."""

    def set_threads(counts):
        for library, count in zip(BLAS.lib_controllers, counts, strict=True):
            library.set_num_threads(count)

    before = [library.num_threads for library in BLAS.lib_controllers]
    in_a_thread(set_threads, [2] * len(before))
    try:
        if n_threads() != {2}:
            pytest.skip("This BLAS has no setting for the whole process.")
        yield
    finally:
        in_a_thread(set_threads, before)


@pytest.mark.parametrize(
    "call",
    [
        lambda _: rf.denoise(NOISY),
        lambda _: rf.inpaint(NOISY, (1000, 1100)),
        lambda _: rf.posterior(NOISY),
        lambda found: found.mean(),
        lambda found: found.sample(2),
        lambda found: found.interval(lambda _: 0, n_draws=2),
        lambda found: found.parameters(n_draws=2),
        lambda found: found.energy_decay_curves(
            frequency_range=(500, 2000), n_draws=2
        ),
    ],
)
def test_computations_have_one_thread(call, monkeypatch):
    found = rf.posterior(NOISY)
    seen = set()

    def watched(function):
        def wrapper(*arguments):
            seen.update(n_threads())
            return function(*arguments)

        return wrapper

    monkeypatch.setattr(steps, "fit_decays", watched(steps.fit_decays))
    monkeypatch.setattr(GroupPosterior, "draw", watched(GroupPosterior.draw))
    call(found)
    assert seen == {1}
    assert n_threads() == {2}


def test_the_users_function_has_the_users_threads():
    found = rf.posterior(NOISY).interval(lambda _: min(n_threads()), n_draws=3)
    assert found.lower == 2


def test_an_error_restores_the_setting():
    with pytest.raises(ValueError, match="method"):
        rf.denoise(NOISY, method="slow")
    assert n_threads() == {2}


def test_calls_may_end_in_the_order_in_which_they_began(monkeypatch):
    first_runs, second_runs, first_ended = (threading.Event() for _ in "abc")
    fit_decays = steps.fit_decays

    def fit_in_turn(*arguments):
        if first_runs.is_set():
            second_runs.set()
            assert first_ended.wait(60)
        else:
            first_runs.set()
            assert second_runs.wait(60)
            assert n_threads() == {1}
        return fit_decays(*arguments)

    monkeypatch.setattr(steps, "fit_decays", fit_in_turn)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(rf.denoise, NOISY)
        assert first_runs.wait(60)
        second = pool.submit(rf.denoise, NOISY)
        first.result()
        first_ended.set()
        second.result()
        assert n_threads() == {2}


def test_a_limit_of_the_user_comes_back():
    with BLAS.limit(limits=3):
        rf.denoise(NOISY)
        assert n_threads() == {3}


def test_a_batch_in_threads_has_one_thread_throughout():
    seen = set()

    def watch(measured, *, seed):
        restored = rf.denoise(measured, seed=seed)
        seen.update(n_threads())
        return restored

    with joblib.parallel_config(backend="threading", n_jobs=2):
        rf.batch(watch, [NOISY] * 4)
    assert seen == {1}
    assert n_threads() == {2}
