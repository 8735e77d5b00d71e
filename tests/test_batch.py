import functools
import os
import re
import subprocess
import sys
import threading
import tracemalloc
import warnings
from pathlib import Path

import joblib
import numpy as np
import numpy.testing as npt
import pyfar as pf
import pytest
import soundfile

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import main
from pyfar_rirflow._findings.messages import warn

RATE = 8000
NAMES = ["a.wav", "b/a.wav", "b/c/Ü 1.AIFF", "d.WAV"]
ON_THIS_MACHINE = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def _make_jitter():
    # A local function travels by value: workers cannot import this module.
    def jitter(signal, *, seed):
        """Stand in for a restoration, so that the result shows the seed."""
        noise = np.random.default_rng(seed).standard_normal(signal.time.shape)
        return pf.Signal(signal.time + noise, signal.sampling_rate)

    return jitter


jitter = _make_jitter()


def noisy_room(seed):
    room = rf.synthetic.room(0.3, duration=0.5, sampling_rate=RATE, seed=seed)
    return rf.synthetic.add_noise(room, 35, seed=seed)


def save(path, n_samples=400):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.zeros(n_samples), RATE)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


@pytest.fixture(autouse=True)
def _measurements(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in NAMES:
        save(Path("in", name))


def test_signals_do_not_depend_on_order_or_company():
    rooms = [noisy_room(seed) for seed in range(3)]
    forward = rf.batch(rf.denoise, rooms, seed=1)
    backward = rf.batch(rf.denoise, reversed(rooms), seed=1, n_jobs=2)
    assert forward == backward[::-1]
    assert rf.batch(rf.denoise, rooms[1:2], seed=1) == forward[1:2]
    assert rf.batch(rf.denoise, rooms[:1], seed=2) != forward[:1]
    assert rooms == [noisy_room(seed) for seed in range(3)]
    for room, restored in zip(rooms, forward, strict=True):
        assert restored.time[0, -400:].std() < room.time[0, -400:].std() / 10


def test_tree_is_mirrored_and_each_file_has_its_own_seed():
    for clutter in ("._a.wav", ".trash/a.wav", "notes.txt"):
        Path("in", clutter).parent.mkdir(exist_ok=True)
        Path("in", clutter).write_text("not audio")
    paths = rf.batch(jitter, "in", "out", seed=1)
    assert paths == [Path("out", name) for name in NAMES]
    assert sorted(contents("out")) == NAMES
    assert len({soundfile.read(path)[0][0] for path in paths}) == len(NAMES)


@pytest.mark.parametrize("backend", [None, "threading"])
def test_files_do_not_depend_on_workers_or_place(backend):
    rf.batch(jitter, "in", "one", seed=1)
    Path("in").rename("moved")
    with joblib.parallel_config(**({"backend": backend} if backend else {})):
        rf.batch(jitter, [Path("moved").absolute()], "two", seed=1, n_jobs=2)
    assert contents("one") == contents("two")
    rf.batch(jitter, "moved/d.WAV", "single.wav", seed=1)
    assert Path("single.wav").read_bytes() == contents("one")["d.WAV"]


ON_THIS_MACHINE = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def test_configured_backend_is_used():
    threads = set()

    def note_thread(signal, *, seed):
        threads.add(threading.get_ident())
        return jitter(signal, seed=seed)

    with joblib.parallel_config(backend="threading", n_jobs=2):
        rf.batch(note_thread, "in", "out")
    assert threads
    assert threading.get_ident() not in threads


def test_interrupted_batch_is_finished_by_a_rerun():
    def until_interrupted(signal, *, seed):
        if Path("out/b/a.wav").exists():
            raise KeyboardInterrupt
        return jitter(signal, seed=seed)

    with pytest.raises(KeyboardInterrupt):
        rf.batch(until_interrupted, "in", "out", seed=1)
    assert sorted(contents("out")) == NAMES[:2]
    with pytest.warns(rf.RestorationWarning, match="2 of 4 outputs existed"):
        rf.batch(jitter, "in", "out", seed=1)
    rf.batch(jitter, "in", "at once", seed=1)
    assert contents("out") == contents("at once")


def test_outputs_are_replaced_only_on_request():
    rf.batch(jitter, "in", "out", seed=1)
    first = contents("out")
    with pytest.warns(rf.RestorationWarning, match="overwrite=True"):
        rf.batch(jitter, "in", "out", seed=2)
    with pytest.raises(FileExistsError):
        rf.batch(jitter, "in/a.wav", "out/a.wav", seed=2)
    assert contents("out") == first
    rf.batch(jitter, "in", "out", seed=2, overwrite=True)
    assert not set(contents("out").values()) & set(first.values())


def test_output_inside_the_input_is_no_input():
    for _ in range(2):
        rf.batch(jitter, "in", "in/out", overwrite=True)
    assert sorted(contents("in/out")) == NAMES


@pytest.mark.skipif(os.name == "nt", reason="links need privileges")
def test_links_are_followed_but_not_in_circles():
    save(Path("elsewhere/e.wav"))
    Path("in/linked").symlink_to("../elsewhere")
    Path("in/b/loop").symlink_to("..")
    rf.batch(jitter, "in", "out")
    assert sorted(contents("out")) == [*NAMES, "linked/e.wav"]
    Path("alias").symlink_to("in")
    with pytest.raises(ValueError, match="also an input"):
        rf.batch(jitter, "in", "alias", overwrite=True)


@pytest.mark.parametrize(
    ("inputs", "output", "message"),
    [
        ("in", "in", "also an input"),
        ("in/a.wav", "in/b/../a.wav", "also an input"),
        ("in/a.wav", "in", "also an input"),
        (["in/a.wav", "in/b/a.wav"], "out", "both be written"),
        (["in", "in/b"], "out", "both be written"),
        ("in", "out.wav", "need a folder"),
        ("in/a.wav", "out.sofa", "cannot be written as"),
        ("in/a.wav", "out.mp3", "cannot be written as"),
        ("empty", "out", "holds no WAV"),
        ([], "out", "inputs is empty"),
    ],
)
def test_bad_plans_are_refused_before_any_work(inputs, output, message):
    Path("empty").mkdir()
    before = contents(".")
    with pytest.raises(ValueError, match=message):
        rf.batch(jitter, inputs, output, overwrite=True)
    assert contents(".") == before


def test_broken_files_do_not_stop_the_others():
    Path("in/0.wav").write_text("not audio")
    with pytest.raises(ExceptionGroup, match=r"0\.wav, gone\.wav") as caught:
        rf.batch(jitter, ["in", "gone.wav"], "out", n_jobs=2)
    kinds = [type(error) for error in caught.value.exceptions]
    assert kinds == [ValueError, FileNotFoundError]
    assert sorted(contents("out")) == NAMES


def test_every_kind_in_a_folder_is_restored_or_named(capsys):
    samples = noisy_room(0).time[0] / 2
    Path("kinds").mkdir()
    for name in ("a.wav", "a.mp3", "b.caf", "c.w64", "d.ogg", "e.au"):
        soundfile.write(f"kinds/{name}", samples, RATE)
    for name in ("f.irs", "g.raw", "take 1"):
        soundfile.write(f"kinds/{name}", samples, RATE, format="WAV")
    Path("kinds/phone.m4a").write_bytes(b"\0\0\0\x18ftypM4A ")
    Path("kinds/photo.webp").write_bytes(b"RIFF\4\0\0\0WEBP")
    with pytest.warns(rf.RestorationWarning) as caught:
        paths = rf.batch(jitter, "kinds", "out")
    assert {path.name: path.read_bytes()[:4] for path in paths} == {
        **dict.fromkeys(["a.wav", "a.mp3.wav", "d.ogg.wav"], b"RIFF"),
        **dict.fromkeys(["e.au.wav", "f.irs", "g.raw", "take 1"], b"RIFF"),
        "b.caf": b"caff",
        "c.w64": b"riff",
    }
    mp3, ogg, unread = (str(warning.message) for warning in caught)
    assert "a.mp3: The file has lossy" in mp3
    assert "d.ogg: The file has lossy" in ogg
    assert "phone.m4a" in unread
    assert "photo" not in unread
    assert main(["denoise", "kinds", "-o", "out"]) == 0
    summary = capsys.readouterr().err
    assert re.search(r"2 passed over.*phone\.m4a.*photo\.webp", summary)
    assert "9 kept from before" in summary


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


def assert_only_the_killer_fails(output, **options):
    deaths = Path("deaths").absolute()

    def restore(signal, *, seed):
        if signal.n_samples == 666:
            with deaths.open("a") as file:
                file.write("x")
            os._exit(1)
        return jitter(signal, seed=seed)

    rf.batch(jitter, "in", "expected", seed=1, n_jobs=1)
    save(Path("in/b/0.wav"), 666)
    with pytest.raises(ExceptionGroup, match=r"1 of 5 .*0\.wav") as caught:
        rf.batch(restore, "in", output, seed=1, **options)
    assert "worker was killed" in str(caught.value.exceptions[0])
    assert contents(output) == contents("expected")
    assert deaths.read_text() == "xx"  # among others, and then alone


def test_file_that_kills_its_worker_fails_alone():
    assert_only_the_killer_fails("out", n_jobs=2)


def test_failing_signal_is_named():
    signals = [noisy_room(0), pf.Signal([1, 0, 0], RATE)]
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

    save(Path("long.wav"), 900)
    save(Path("short.wav"), 300)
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


@pytest.mark.parametrize("fails", [False, True])
def test_memory_does_not_grow_with_the_files(fails):
    def restore(signal, *, seed):
        if fails:
            raise ValueError("no decay")
        return jitter(signal, seed=seed)

    def peak(n_files):
        for index in range(n_files):
            save(Path(f"in{n_files}/{index}.wav"), 100_000)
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


def test_dask_cluster_gives_the_same_results_and_survives(capsys):
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    rooms = [noisy_room(seed) for seed in range(3)]
    Path("rooms").mkdir()
    for index, room in enumerate(rooms):
        soundfile.write(f"rooms/{index}.wav", room.time.T, RATE, "FLOAT")
    soundfile.write("rooms/3.flac", rooms[0].time.T / 1e3, RATE, "PCM_24")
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

    monkeypatch.setattr(dask_cluster, "_PATIENCE", 0.1)
    with (
        distributed.LocalCluster(n_workers=0, **ON_THIS_MACHINE) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.1),
        pytest.raises(ConnectionError, match="no workers"),
    ):
        rf.batch(jitter, "in", "out")


def test_import_loads_nothing_for_batches():
    code = (
        "import sys, pyfar, pyrato; before = set(sys.modules);"
        "import pyfar_rirflow; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "pyfar_rirflow._app.batch" in loaded.split()
    lazy = {
        "joblib",
        "dask",
        "tqdm",
        "threadpoolctl",
        "pyfar_rirflow._app.cli",
    }
    assert not lazy & set(loaded.split())
