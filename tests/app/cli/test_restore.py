"""The commands ``denoise``, ``deconvolve`` and ``inpaint``."""

import functools
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import numpy.testing as npt
import pyfar as pf
import pytest
import sofar
import soundfile
from commands import (
    noisy_small_room,
    save_recording,
    save_with_click,
    small_room,
    tapered_chirp,
)
from folders import load, save, save_at_low_rate
from rooms import LOW_RATE, noisy, room
from scipy.signal import fftconvolve

import pyfar_rirflow as rf


def assert_denoised(restored, measured):
    npt.assert_allclose(restored[..., :400], measured[..., :400], atol=0.02)
    floor = measured[..., -400:].std(axis=-1)
    assert np.all(restored[..., -400:].std(axis=-1) < floor / 10)


def by_the_library(function, name, **options):
    """What a public function makes of a file, with the seed 1 of a command."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        restore = functools.partial(function, **options)
        rf.batch(restore, [name], output="library", seed=1, n_jobs=1)
    return load(f"library/{name}")


def test_denoise_every_kind_of_file(run_on_room):
    pair, sofa = noisy_small_room(2), sofar.Sofa("GeneralFIR")
    save_at_low_rate("in/pair.WAV", pair.time)
    pf.io.write("in/pair.far", response=pair, seat=4)
    sofa.Data_IR, sofa.Data_SamplingRate = np.stack([pair.time] * 2), LOW_RATE
    sofa.Data_Delay = [[0, 0]]
    sofar.write_sofa("in/set.sofa", sofa)
    assert run_on_room("denoise in -o out --seed 1").err.endswith(
        "3 restored to out, 0 unchanged, 0 failed\n"
    )
    assert_denoised(load("out/pair.WAV"), pair.time)
    assert_denoised(pf.io.read("out/pair.far")["response"].time, pair.time)
    restored = sofar.read_sofa("out/set.sofa", verbose=False)
    assert_denoised(restored.Data_IR, sofa.Data_IR)
    rf.batch(rf.denoise, "in/pair.WAV", "library.wav", seed=1)
    npt.assert_array_equal(load("library.wav"), load("out/pair.WAV"))


def test_plot_is_saved_beside_the_output(run_on_room):
    run_on_room("denoise room.wav -o out/room.wav --plot")
    assert plt.imread("out/room.wav.png").std() > 0
    assert not plt.get_fignums()


def test_stale_plot_does_not_fail_its_output(run_on_room):
    Path("b.wav.png").write_bytes(b"old")
    assert (
        "existed and was kept"
        in run_on_room("denoise room.wav -o b.wav --plot").err
    )
    assert Path("b.wav.png").read_bytes() == b"old"
    assert load("b.wav").shape == load("room.wav").shape


@pytest.mark.parametrize(
    "variant", ["--plot", "--robust --clipped", "--clipped"]
)
def test_deconvolve_a_folder_that_holds_its_excitation(run_on_room, variant):
    sweep = pf.signals.linear_sweep_time(
        LOW_RATE, (0, LOW_RATE / 2), sampling_rate=LOW_RATE
    ).time
    recording = fftconvolve(sweep, small_room().time)
    recording += 1e-3 * np.random.default_rng(1).normal(size=recording.shape)
    save_at_low_rate("in/sweep.wav", sweep)
    save_at_low_rate("in/take.wav", recording)
    run_on_room(f"deconvolve in -x in/sweep.wav -o out --length 0.5 {variant}")
    assert not Path("out/sweep.wav").exists()
    npt.assert_allclose(load("out/take.wav"), small_room().time, atol=0.05)


@pytest.mark.parametrize(
    "gaps", ["--gap 800 880", "--gap 0.1s 110ms", "--labels labels.txt"]
)
def test_inpaint_changes_exactly_the_gap(run_on_room, gaps):
    Path("labels.txt").write_text("0,100000\t0,110000\tclick\n")
    run_on_room(f"inpaint room.wav {gaps} -o out.wav")
    changed = np.flatnonzero(load("out.wav") != load("room.wav"))
    npt.assert_array_equal(changed, np.arange(800, 880))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "function", "options"),
    [
        ("denoise", rf.denoise, {}),
        ("denoise --independent-channels", rf.denoise, {"joint_axis": None}),
        ("denoise --method paper", rf.denoise, {"method": "paper"}),
        (
            "inpaint --gap 0 5ms --gap 0.1s 0.2s",
            rf.inpaint,
            {"gaps": [(0, 0.005), (0.1, 0.2)], "unit": "s"},
        ),
        (
            "deconvolve --robust --frequency-range 0 2000",
            rf.deconvolve_robust,
            {"frequency_range": (0, 2000)},
        ),
        (
            "deconvolve --clipped --threshold 2 --length 0.25",
            rf.deconvolve_clipped,
            {"threshold": 2, "n_samples": 2000},
        ),
        (
            "deconvolve --robust --clipped --threshold 2",
            rf.deconvolve_robust,
            {"threshold": 2},
        ),
    ],
)
def test_options_give_what_the_arguments_give(
    run_on_room, command, function, options
):
    pair = noisy_small_room(1).time + 0.3 * noisy_small_room(2).time
    save_at_low_rate("noise.wav", pair[:, -400:])
    options = options | {"noise": pf.io.read_audio("noise.wav")}
    if command.startswith("deconvolve"):
        save_at_low_rate("x.wav", tapered_chirp(LOW_RATE))
        pair = fftconvolve(tapered_chirp(LOW_RATE)[None], pair)
        pair *= 2.2 / np.abs(pair).max()
        command += " -x x.wav"
        options["system_input"] = pf.io.read_audio("x.wav")
    save_at_low_rate("pair.wav", pair)
    run_on_room(f"{command} --noise noise.wav pair.wav -o out.wav --seed 1")
    expected = by_the_library(function, "pair.wav", **options)
    npt.assert_array_equal(load("out.wav"), expected)


@pytest.mark.slow
def test_robust_chooses_the_robust_model_of_the_paper(run_on_room):
    played = np.random.default_rng(1).normal(size=200) / 20
    save_at_low_rate("x.wav", played)
    save_at_low_rate(
        "take.wav", fftconvolve(played, noisy_small_room().time[0, :200])
    )
    run_on_room(
        "deconvolve take.wav -x x.wav -o out --robust --method paper --seed 1"
    )
    options = {"system_input": pf.io.read_audio("x.wav"), "method": "paper"}
    expected = by_the_library(rf.deconvolve_robust, "take.wav", **options)
    npt.assert_array_equal(load("out/take.wav"), expected)


@pytest.mark.parametrize("length", ["0.25", "0.25s", "250ms"])
def test_a_length_is_written_like_other_times(run_on_room, length):
    run_on_room(f"deconvolve room.wav -x room.wav -o out --length {length}")
    assert load("out/room.wav").shape == (1, 2000)


@pytest.mark.parametrize(
    "command",
    [
        "both.wav --loopback 0",
        "both.wav --channel 1 -x both.wav --excitation-channel 0",
        "take.wav -x faster.wav",
    ],
)
def test_the_excitation_is_a_channel_or_has_another_rate(run_on_room, command):
    save_recording("both.wav", loopback=True)
    save_recording("take.wav")
    soundfile.write("faster.wav", tapered_chirp(11025), 11025, "FLOAT")
    errors = run_on_room(
        f"deconvolve {command} -o out.wav --length 0.5s --seed 1"
    ).err
    noted = "resampled from 11025 to 8000 Hz" in errors
    assert noted == ("faster" in command)
    assert load("out.wav").shape == small_room().time.shape
    found, true = np.fft.rfft([load("out.wav"), small_room().time])[
        ..., 100:1300
    ]
    assert np.linalg.norm(found - true) < 0.02 * np.linalg.norm(true)


def test_channels_are_chosen_in_order_also_of_the_noise(run_on_room):
    three = noisy_small_room(3).time * [[1], [0.5], [0.2]]
    save_at_low_rate("three.wav", three)
    save_at_low_rate("noise.wav", three[:, -400:])
    run_on_room(
        "denoise three.wav --channel 2,0 --noise noise.wav -o out --seed 1"
    )
    save_at_low_rate("three.wav", three[[2, 0]])
    noise = pf.Signal(load("noise.wav")[[2, 0]], LOW_RATE)
    expected = by_the_library(rf.denoise, "three.wav", noise=noise)
    npt.assert_array_equal(load("out/three.wav"), expected)


@pytest.mark.parametrize(("kind", "left"), [("echo", 0.5), ("disturbance", 0)])
def test_the_user_says_what_a_sudden_sound_is(run_on_room, kind, left):
    save_with_click("click.wav")
    run_on_room(
        f"denoise click.wav -o out.wav --sudden-sounds {kind} --seed 1"
    )
    assert load("out.wav")[0, 3200] == pytest.approx(left, abs=0.1)


def test_nothing_is_overwritten_without_the_flag(run_on_room):
    run_on_room("denoise room.wav -o out --seed 1")
    first = load("out/room.wav")
    assert "1 kept" in run_on_room("denoise room.wav -o out --seed 2").err
    assert (
        "--overwrite" in run_on_room("denoise room.wav -o out/room.wav", 2).err
    )
    npt.assert_array_equal(load("out/room.wav"), first)
    run_on_room("denoise room.wav -o out --seed 2 --overwrite")
    assert not np.array_equal(load("out/room.wav"), first)


def test_the_onset_can_be_given(run_on_folder):
    crosstalk = noisy(np.pad(room(0.3, 0.6), (760, 0)), 1e-4) / 2
    crosstalk[10] = 0.05
    save("a.wav", crosstalk)
    assert "--onset" in run_on_folder("denoise a.wav -o open.wav")
    assert "--onset" not in run_on_folder(
        "denoise a.wav -o set.wav --onset 50ms"
    )
    assert not soundfile.read("set.wav")[0][:700].any()
    assert "warning" not in run_on_folder(
        "analyze a.wav --draws 2 --onset 50ms"
    )
    assert "for responses" in run_on_folder(
        "analyze a.wav -x a.wav --onset 50ms", 2
    )
