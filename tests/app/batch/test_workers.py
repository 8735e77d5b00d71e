"""Threads, processes and Dask give the same results, and survive a crash."""

import functools
import os
import threading
import tracemalloc
from pathlib import Path

import joblib
import numpy.testing as npt
import pytest
import soundfile
from batches import jitter, noisy_room_of_seed, save_silence
from folders import contents
from rooms import LOW_RATE

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import main

ON_THIS_MACHINE = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.mark.slow
def test_signals_do_not_depend_on_order_or_company():
    rooms = [noisy_room_of_seed(seed) for seed in range(3)]
    forward = rf.batch(rf.denoise, rooms, seed=1)
    backward = rf.batch(rf.denoise, reversed(rooms), seed=1, n_jobs=2)
    assert forward == backward[::-1]
    assert rf.batch(rf.denoise, rooms[1:2], seed=1) == forward[1:2]
    assert rf.batch(rf.denoise, rooms[:1], seed=2) != forward[:1]
    assert rooms == [noisy_room_of_seed(seed) for seed in range(3)]
    for room, restored in zip(rooms, forward, strict=True):
        assert restored.time[0, -400:].std() < room.time[0, -400:].std() / 10


@pytest.mark.parametrize("backend", [None, "threading"])
def test_files_do_not_depend_on_workers_or_place(backend):
    rf.batch(jitter, "in", "one", seed=1)
    Path("in").rename("moved")
    with joblib.parallel_config(**({"backend": backend} if backend else {})):
        rf.batch(jitter, [Path("moved").absolute()], "two", seed=1, n_jobs=2)
    assert contents("one") == contents("two")
    rf.batch(jitter, "moved/d.WAV", "single.wav", seed=1)
    assert Path("single.wav").read_bytes() == contents("one")["d.WAV"]


def test_configured_backend_is_used():
    threads = set()

    def note_thread(signal, *, seed):
        threads.add(threading.get_ident())
        return jitter(signal, seed=seed)

    with joblib.parallel_config(backend="threading", n_jobs=2):
        rf.batch(note_thread, "in", "out")
    assert threads
    assert threading.get_ident() not in threads


def assert_only_the_killer_fails(output, **options):
    deaths = Path("deaths").absolute()

    def restore(signal, *, seed):
        if signal.n_samples == 666:
            with deaths.open("a") as file:
                file.write("x")
            os._exit(1)
        return jitter(signal, seed=seed)

    rf.batch(jitter, "in", "expected", seed=1, n_jobs=1)
    save_silence(Path("in/b/0.wav"), 666)
    with pytest.raises(ExceptionGroup, match=r"1 of 5 .*0\.wav") as caught:
        rf.batch(restore, "in", output, seed=1, **options)
    assert "worker was killed" in str(caught.value.exceptions[0])
    assert contents(output) == contents("expected")
    assert deaths.read_text() == "xx"  # among others, and then alone


@pytest.mark.slow
def test_file_that_kills_its_worker_fails_alone():
    assert_only_the_killer_fails("out", n_jobs=2)


@pytest.mark.parametrize("fails", [False, True])
def test_memory_does_not_grow_with_the_files(fails):
    def restore(signal, *, seed):
        if fails:
            raise ValueError("no decay")
        return jitter(signal, seed=seed)

    def peak(n_files):
        for index in range(n_files):
            save_silence(Path(f"in{n_files}/{index}.wav"), 100_000)
        tracemalloc.start()
        try:
            rf.batch(restore, f"in{n_files}", f"out{n_files}")
        except* ValueError:
            assert fails
        finally:
            _, most = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        return most

    assert peak(30) - peak(3) < 800_000  # the samples of one file


@pytest.mark.slow
def test_dask_cluster_gives_the_same_results_and_survives(capsys):
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    rooms = [noisy_room_of_seed(seed) for seed in range(3)]
    Path("rooms").mkdir()
    for index, room in enumerate(rooms):
        soundfile.write(f"rooms/{index}.wav", room.time.T, LOW_RATE, "FLOAT")
    soundfile.write("rooms/3.flac", rooms[0].time.T / 1e3, LOW_RATE, "PCM_24")
    denoise = functools.partial(rf.denoise, method="fast")
    with pytest.warns(rf.RestorationWarning):
        rf.batch(denoise, "rooms", "here", seed=1)
    with (
        # As on a busy machine, no worker is back within Dask's time.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, **ON_THIS_MACHINE
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            restored = rf.batch(denoise, rooms, seed=1)
            with pytest.warns(rf.RestorationWarning, match=r"3\.flac: FLAC"):
                rf.batch(denoise, "rooms", "there", seed=1)

        def n_executed():
            counts = client.run(
                lambda dask_worker: dask_worker.state.executed_count
            )
            return sum(counts.values())

        before = n_executed()
        address = cluster.scheduler_address
        command = f"denoise rooms -o cli --seed 1 --scheduler {address}"
        assert main(command.split()) == 0
        assert 0 < before < n_executed()
        with joblib.parallel_config(backend="dask", client=client):
            assert_only_the_killer_fails("survivors")
    assert "3.flac: FLAC" in capsys.readouterr().err
    assert contents("here") == contents("there") == contents("cli")
    for ours, theirs in zip(
        rf.batch(denoise, rooms, seed=1), restored, strict=True
    ):
        npt.assert_array_equal(ours.time, theirs.time)


def test_dask_cluster_without_workers_is_given_up(monkeypatch):
    distributed = pytest.importorskip("distributed")
    from pyfar_rirflow._app.batch import dask_cluster

    monkeypatch.setattr(dask_cluster, "_NO_WORKERS_SECONDS", 0.1)
    with (
        distributed.LocalCluster(n_workers=0, **ON_THIS_MACHINE) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.1),
        pytest.raises(ConnectionError, match="no workers"),
    ):
        rf.batch(jitter, "in", "out")
