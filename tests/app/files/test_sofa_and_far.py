"""The formats that hold more than samples: .far and SOFA."""

import os
import sys
import time

import netCDF4
import numpy as np
import numpy.testing as npt
import pyfar as pf
import pytest
import sofar

from pyfar_rirflow import _checks
from pyfar_rirflow._app.files.formats import (
    read_conventions,
    read_signal,
    read_signals,
    write_signals,
)

SIZES = {"M": 3, "R": 2, "E": 4, "N": 50, "I": 1}


def unverifiable_sofa(path, dimensions="MRN", rates=(16000,)):
    shape = [SIZES[name] for name in dimensions]
    samples = np.random.default_rng(0).standard_normal(shape)
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"SOFAConventions": "Ours", "Title": "Hörsaal"})
        for name, size in SIZES.items():
            file.createDimension(name, size)
        responses = file.createVariable(
            "Data.IR", "f8", tuple(dimensions), zlib=True
        )
        responses[:], responses.ChannelOrdering = samples, "acn"
        rate = file.createVariable(
            "Data.SamplingRate", "f8", "I" if len(rates) == 1 else "M"
        )
        rate[:], rate.Units = rates, "Hertz"
        file.createVariable("Data.Delay", "f4", ("I", "R"))[:] = [[3, 7]]
    return samples


def everything_but_responses(path):
    with netCDF4.Dataset(path) as file:
        changing = ("History", "DateModified")
        kept = {k: v for k, v in file.__dict__.items() if k not in changing}
        return kept, {
            name: (
                variable.__dict__,
                variable.dimensions,
                variable.dtype,
                name == "Data.IR" or variable[:].tolist(),
            )
            for name, variable in file.variables.items()
        }


@pytest.mark.parametrize(
    ("dimensions", "cshape"),
    [("MRN", (3, 2)), ("MREN", (3, 4, 2)), ("MRNE", (3, 4, 2))],
)
def test_sofa_changes_only_its_responses(tmp_path, dimensions, cshape):
    source, target = tmp_path / "ä.SOFA", tmp_path / "b.sofa"
    samples = unverifiable_sofa(source, dimensions)
    source.chmod(0o444)
    signal = read_signal(source)
    assert (signal.cshape, signal.n_samples) == (cshape, 50)
    assert signal.sampling_rate == 16000
    sizes = {"measurement": 3, "emitter": 4, "receiver": 2}
    axes = read_conventions(source).axes
    assert tuple(sizes[name] for name in axes) == cshape
    write_signals(source, target, {"": signal * 2}, overwrite=False)
    with netCDF4.Dataset(target) as file:
        npt.assert_allclose(file["Data.IR"][:], 2 * samples, atol=1e-12)
    assert everything_but_responses(target) == everything_but_responses(source)


@pytest.mark.parametrize("compression", [0, 4])
@pytest.mark.parametrize(
    ("comment", "line"),
    [
        ("pyfar_rirflow (fast): done", "pyfar_rirflow (fast): done"),
        ("", "pyfar_rirflow: Data.IR was replaced."),
    ],
)
def test_sofa_says_that_it_was_restored(tmp_path, compression, comment, line):
    source, target = tmp_path / "a.sofa", tmp_path / "b.sofa"
    sofa = sofar.Sofa("GeneralFIR")
    sofar.write_sofa(source, sofa, compression)
    with netCDF4.Dataset(source, "r+") as file:
        file.History = "Hörsaal".encode("cp1252")
        file.DateModified = "2001-01-01 00:00:00"
        file.createDimension("text", None)
        names = file.createVariable("Names", "S1", ("R", "text"), zlib=True)
        names[:] = [[b"L", b"1"]]
        file.createVariable("Notes", str, "I")[0] = "wet"
        file.createVariable("Flag", "i2", fill_value=-1)[...] = 3
    signal = read_signal(source)
    signal.comment = comment
    before = time.strftime("%Y-%m-%d %H:%M:%S")
    write_signals(source, target, {"": signal}, overwrite=False)
    with netCDF4.Dataset(target) as file:
        assert file.getncattr("History", "cp1252") == f"Hörsaal\n{line}"
        assert before <= file.DateModified <= time.strftime("%Y-%m-%d %X")
    assert everything_but_responses(target) == everything_but_responses(source)


@pytest.mark.parametrize("precision", ["f4", "f8"])
def test_compressed_sofa_keeps_its_size(tmp_path, precision):
    source, target = tmp_path / "a.sofa", tmp_path / "b.sofa"
    samples = np.random.default_rng(0).standard_normal((4, 2, 8000))
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR, sofa.Data_Delay = samples.astype(precision), [[1, 2]]
    sofar.write_sofa(source, sofa)
    restored = pf.Signal(samples * np.logspace(0, -9, 8000), 48000)
    write_signals(source, target, {"": restored}, overwrite=False)
    assert target.stat().st_size < 1.15 * source.stat().st_size
    error = np.finfo(precision).eps
    npt.assert_allclose(read_signal(target).time, restored.time, rtol=error)


def test_compressed_sofa_from_integers_does_not_double(tmp_path):
    source, target = tmp_path / "a.sofa", tmp_path / "b.sofa"
    samples = np.random.default_rng(0).uniform(-1, 1, (4, 2, 8000))
    restored = samples * np.logspace(0, -7, 8000)
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR = np.round((restored + samples[::-1] / 300) * 2**15) / 2**15
    sofa.Data_Delay = [[1, 2]]
    sofar.write_sofa(source, sofa)
    signals = {"": pf.Signal(restored, 48000)}
    write_signals(source, target, signals, overwrite=False)
    assert target.stat().st_size < 1.7 * source.stat().st_size
    error = np.abs(read_signal(target).time - restored)
    assert np.all(error <= np.minimum(2**-16, np.abs(restored) * 2**-11))


def test_valid_sofa_stays_valid(tmp_path):
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR, sofa.Data_Delay = np.ones((3, 2, 50)), [[1, 2]]
    sofar.write_sofa(tmp_path / "a.sofa", sofa)
    signal = pf.Signal(np.full((3, 2, 50), 2.0), 48000)
    write_signals(
        tmp_path / "a.sofa", tmp_path / "b.sofa", {"": signal}, overwrite=False
    )
    result = sofar.read_sofa(tmp_path / "b.sofa", verbose=False)
    npt.assert_array_equal(result.Data_IR, signal.time)
    npt.assert_array_equal(result.Data_Delay, [[1, 2]])


@pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode")
@pytest.mark.parametrize(
    "name", [b"H\xf6rsaal", b"a\\b", b"a#b?c [1]", b" a "]
)
def test_sofa_with_an_odd_name(tmp_path, name):
    samples = unverifiable_sofa(tmp_path / "a.sofa")
    name = os.fsdecode(name)
    source = (tmp_path / "a.sofa").rename(tmp_path / f"{name}.sofa")
    target = tmp_path / name / source.name
    write_signals(source, target, read_signals(source), overwrite=False)
    npt.assert_array_equal(read_signal(target).time, samples)


def test_sofa_keeps_its_length(tmp_path):
    source = tmp_path / "a.sofa"
    shorter = pf.Signal(unverifiable_sofa(source)[..., :20], 16000)
    with pytest.raises(ValueError, match="keeps its own"):
        write_signals(
            source, tmp_path / "b.sofa", {"": shorter}, overwrite=False
        )
    assert os.listdir(tmp_path) == ["a.sofa"]


def test_sofa_without_usable_responses_is_refused(tmp_path):
    path = tmp_path / "a.sofa"
    unverifiable_sofa(path, rates=(16000, 16000, 48000))
    with pytest.raises(ValueError, match="2 sampling rates"):
        read_signal(path)
    with netCDF4.Dataset(path, "r+") as file:
        file["Data.IR"][0, 0, 40:] = np.ma.masked
    with pytest.raises(ValueError, match="missing"):
        read_signal(path)
    sofar.write_sofa(path, sofar.Sofa("GeneralTF"))
    with pytest.raises(ValueError, match="no Data.IR"):
        read_signal(path)


@pytest.mark.parametrize("name", ["a.far", "take 1.2.FAR"])
def test_far_keeps_its_other_objects(tmp_path, name):
    others = {"seat": pf.Coordinates(1, 2, 3), "note": "wet", "n": 4}
    left, right = pf.signals.impulse(64), pf.signals.impulse(32, [1, 2])
    pf.io.write(tmp_path / "x.far", True, left=left, right=right, **others)
    source = (tmp_path / "x.far").rename(tmp_path / name)
    assert read_signals(source) == {"left": left, "right": right}
    changed = {"left": right, "right": left}
    write_signals(source, tmp_path / "out" / name, changed, overwrite=False)
    result = (tmp_path / "out" / name).rename(tmp_path / "y.far")
    assert pf.io.read(result) == changed | others
    with pytest.raises(ValueError, match=r"several signals \(left, right\)"):
        read_signal(source)


def test_far_without_a_signal_is_refused(tmp_path):
    pf.io.write(tmp_path / "a.far", samples=np.ones(9))
    with pytest.raises(ValueError, match="no pyfar.Signal"):
        read_signals(tmp_path / "a.far")


@pytest.fixture(params=["a.far", "a.sofa"])
def container(request, tmp_path):
    signal = pf.Signal(unverifiable_sofa(tmp_path / "a.sofa"), 16000)
    pf.io.write(tmp_path / "a.far", response=signal)
    return tmp_path / request.param


def test_truncated_file_is_refused(container):
    container.write_bytes(container.read_bytes()[:1500])
    with pytest.raises(ValueError, match="damaged"):
        read_signals(container)


def test_oversize_file_is_refused(container, monkeypatch):
    monkeypatch.setattr(_checks, "MAX_CHANNELS", 5)
    with pytest.raises(ValueError, match="too large: 6 channels"):
        read_signals(container)
