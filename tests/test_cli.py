import csv
import functools
import io
import json
import os
import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import numpy.testing as npt
import openpyxl
import pyfar as pf
import pytest
import sofar
import soundfile
from scipy.signal import fftconvolve
from scipy.signal.windows import tukey

import pyfar_rirflow as rf
from pyfar_rirflow._app.cli import main

RATE = 8000
T60 = 0.3


def room(n_channels=1):
    return rf.synthetic.room(
        T60, duration=0.5, sampling_rate=RATE, n_channels=n_channels, seed=1
    )


def noisy_room(n_channels=1):
    return rf.synthetic.add_noise(room(n_channels), 35, seed=2)


def save(name, samples):
    Path(name).parent.mkdir(exist_ok=True)
    soundfile.write(name, np.transpose(samples), RATE, "FLOAT")


def load(name):
    return soundfile.read(name, always_2d=True)[0].T


def assert_denoised(restored, measured):
    npt.assert_allclose(restored[..., :400], measured[..., :400], atol=0.02)
    floor = measured[..., -400:].std(axis=-1)
    assert np.all(restored[..., -400:].std(axis=-1) < floor / 10)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save("room.wav", noisy_room().time)

    def run(command, status=0):
        try:
            actual = main(command.split())
        except SystemExit as stop:
            actual = stop.code
        printed = capsys.readouterr()
        assert actual == status, printed.err
        assert "Traceback" not in printed.err
        return printed

    return run


def by_the_library(function, name, **options):
    """What a public function makes of a file, with the seed 1 of a command."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        restore = functools.partial(function, **options)
        rf.batch(restore, [name], output="library", seed=1, n_jobs=1)
    return load(f"library/{name}")


def test_version(run):
    assert run("--version").out == f"pyfar-rirflow {rf.__version__}\n"


@pytest.mark.parametrize(
    "command",
    ["", *"denoise deconvolve inpaint analyze split combine demo".split()],
)
def test_help_has_examples_that_parse(run, command):
    from pyfar_rirflow._app.cli.run import build_parser

    examples = run(f"{command} --help").out.split("examples:\n")[1]
    for example in examples.splitlines():
        options = build_parser().parse_args(example.split()[1:])
        assert command in ("", options.command)


def test_denoise_every_kind_of_file(run):
    pair, sofa = noisy_room(2), sofar.Sofa("GeneralFIR")
    save("in/pair.WAV", pair.time)
    pf.io.write("in/pair.far", response=pair, seat=4)
    sofa.Data_IR, sofa.Data_SamplingRate = np.stack([pair.time] * 2), RATE
    sofa.Data_Delay = [[0, 0]]
    sofar.write_sofa("in/set.sofa", sofa)
    assert run("denoise in -o out --seed 1").err.endswith(
        "3 restored to out, 0 unchanged, 0 failed\n"
    )
    assert_denoised(load("out/pair.WAV"), pair.time)
    assert_denoised(pf.io.read("out/pair.far")["response"].time, pair.time)
    restored = sofar.read_sofa("out/set.sofa", verbose=False)
    assert_denoised(restored.Data_IR, sofa.Data_IR)
    rf.batch(rf.denoise, "in/pair.WAV", "library.wav", seed=1)
    npt.assert_array_equal(load("library.wav"), load("out/pair.WAV"))


def test_plot_is_saved_beside_the_output(run):
    run("denoise room.wav -o out/room.wav --plot")
    assert plt.imread("out/room.wav.png").std() > 0
    assert not plt.get_fignums()


def test_stale_plot_does_not_fail_its_output(run):
    Path("b.wav.png").write_bytes(b"old")
    assert (
        "existed and was kept" in run("denoise room.wav -o b.wav --plot").err
    )
    assert Path("b.wav.png").read_bytes() == b"old"
    assert load("b.wav").shape == load("room.wav").shape


@pytest.mark.parametrize(
    "variant", ["--plot", "--robust --clipped", "--clipped"]
)
def test_deconvolve_a_folder_that_holds_its_excitation(run, variant):
    sweep = pf.signals.linear_sweep_time(
        RATE, (0, RATE / 2), sampling_rate=RATE
    ).time
    recording = fftconvolve(sweep, room().time)
    recording += 1e-3 * np.random.default_rng(1).normal(size=recording.shape)
    save("in/sweep.wav", sweep)
    save("in/take.wav", recording)
    run(f"deconvolve in -x in/sweep.wav -o out --length 0.5 {variant}")
    assert not Path("out/sweep.wav").exists()
    npt.assert_allclose(load("out/take.wav"), room().time, atol=0.05)


@pytest.mark.parametrize(
    "gaps", ["--gap 800 880", "--gap 0.1s 110ms", "--labels labels.txt"]
)
def test_inpaint_changes_exactly_the_gap(run, gaps):
    Path("labels.txt").write_text("0,100000\t0,110000\tclick\n")
    run(f"inpaint room.wav {gaps} -o out.wav")
    changed = np.flatnonzero(load("out.wav") != load("room.wav"))
    npt.assert_array_equal(changed, np.arange(800, 880))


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
def test_options_give_what_the_arguments_give(run, command, function, options):
    pair = noisy_room(1).time + 0.3 * noisy_room(2).time
    save("noise.wav", pair[:, -400:])
    options = options | {"noise": pf.io.read_audio("noise.wav")}
    if command.startswith("deconvolve"):
        save("x.wav", chirp(RATE))
        pair = fftconvolve(chirp(RATE)[None], pair)
        pair *= 2.2 / np.abs(pair).max()
        command += " -x x.wav"
        options["system_input"] = pf.io.read_audio("x.wav")
    save("pair.wav", pair)
    run(f"{command} --noise noise.wav pair.wav -o out.wav --seed 1")
    expected = by_the_library(function, "pair.wav", **options)
    npt.assert_array_equal(load("out.wav"), expected)


def test_robust_chooses_the_robust_model_of_the_paper(run):
    played = np.random.default_rng(1).normal(size=200) / 20
    save("x.wav", played)
    save("take.wav", fftconvolve(played, noisy_room().time[0, :200]))
    run("deconvolve take.wav -x x.wav -o out --robust --method paper --seed 1")
    options = {"system_input": pf.io.read_audio("x.wav"), "method": "paper"}
    expected = by_the_library(rf.deconvolve_robust, "take.wav", **options)
    npt.assert_array_equal(load("out/take.wav"), expected)


@pytest.mark.parametrize("length", ["0.25", "0.25s", "250ms"])
def test_a_length_is_written_like_other_times(run, length):
    run(f"deconvolve room.wav -x room.wav -o out --length {length}")
    assert load("out/room.wav").shape == (1, 2000)


@pytest.mark.parametrize(
    ("gap", "warns"), [("1 2", True), ("1ms 2ms", False), ("0 100", False)]
)
def test_a_gap_that_looks_like_seconds_warns(run, gap, warns):
    errors = run(f"inpaint room.wav -o out --gap {gap}").err
    assert ("counts samples. For seconds, write --gap" in errors) == warns


def chirp(rate):
    times = np.arange(rate) / rate
    return np.sin(np.pi * 3000 * times**2) * tukey(rate, 0.02, sym=False)


def save_recording(name, loopback=False):
    recording = fftconvolve(chirp(RATE), room().time[0])
    recording += 1e-3 * np.random.default_rng(1).normal(size=recording.shape)
    played = np.pad(chirp(RATE), (0, recording.size - RATE))
    save(name, [played, recording] if loopback else recording)


@pytest.mark.parametrize(
    "command",
    [
        "both.wav --loopback 0",
        "both.wav --channel 1 -x both.wav --excitation-channel 0",
        "take.wav -x faster.wav",
    ],
)
def test_the_excitation_is_a_channel_or_has_another_rate(run, command):
    save_recording("both.wav", loopback=True)
    save_recording("take.wav")
    soundfile.write("faster.wav", chirp(11025), 11025, "FLOAT")
    errors = run(f"deconvolve {command} -o out.wav --length 0.5s --seed 1").err
    noted = "resampled from 11025 to 8000 Hz" in errors
    assert noted == ("faster" in command)
    assert load("out.wav").shape == room().time.shape
    found, true = np.fft.rfft([load("out.wav"), room().time])[..., 100:1300]
    assert np.linalg.norm(found - true) < 0.02 * np.linalg.norm(true)


def test_analyze_takes_a_loopback_also_from_the_reference(run):
    save_recording("both.wav", loopback=True)
    save("twice.wav", load("both.wav") * [[1], [2]])
    command = "--loopback 0 --reference both.wav --draws 2 --format json"
    records = json.loads(run(f"analyze twice.wav {command} --seed 1").out)
    (strength,) = (
        row["median"]
        for row in records
        if (row["parameter"], row["frequency"]) == ("G", 1000)
    )
    assert strength == pytest.approx(6, abs=0.2)


def test_channels_are_chosen_in_order_also_of_the_noise(run):
    three = noisy_room(3).time * [[1], [0.5], [0.2]]
    save("three.wav", three)
    save("noise.wav", three[:, -400:])
    run("denoise three.wav --channel 2,0 --noise noise.wav -o out --seed 1")
    save("three.wav", three[[2, 0]])
    noise = pf.Signal(load("noise.wav")[[2, 0]], RATE)
    expected = by_the_library(rf.denoise, "three.wav", noise=noise)
    npt.assert_array_equal(load("out/three.wav"), expected)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise room.wav --channel 1", "last channel is 0"),
        ("denoise grid.far --channel 0", "the file holds 1 by 2"),
        ("deconvolve room.wav --loopback 0", "only the loopback"),
        ("deconvolve room.wav -x n_samples.wav", "The excitation is silent"),
        (
            "deconvolve n_samples.wav -x pair.wav",
            "3 channels in the recording and 2 in the excitation",
        ),
        ("denoise room.wav --noise pair.wav", "--noise has 2 channels"),
        ("deconvolve room.wav -x room.wav --length 9999s", "--length is too"),
        (
            "deconvolve room.wav -x room.wav --frequency-range 9 1",
            "--frequency-range must be",
        ),
    ],
)
def test_errors_speak_of_flags(run, command, message):
    save("n_samples.wav", np.zeros((3 if "pair" in command else 1, 400)))
    save("pair.wav", noisy_room(2).time)
    pf.io.write("grid.far", grid=noisy_room(2).reshape((1, 2)))
    errors = run(f"{command} -o out", 1).err
    assert message in errors
    assert f"error: {command.split()[1]}: " in errors
    assert not re.search(r"_|cshape|pyfar\.", errors.split(": ", 3)[3])


def save_with_click(name):
    samples = noisy_room().time
    samples[0, 3200] += 0.5
    save(name, samples)


@pytest.mark.parametrize(("kind", "left"), [("echo", 0.5), ("disturbance", 0)])
def test_the_user_says_what_a_sudden_sound_is(run, kind, left):
    save_with_click("click.wav")
    run(f"denoise click.wav -o out.wav --sudden-sounds {kind} --seed 1")
    assert load("out.wav")[0, 3200] == pytest.approx(left, abs=0.1)


@pytest.mark.parametrize("command", ["denoise -o out", "analyze --draws 2"])
def test_the_terminal_says_what_was_found_and_when(run, command):
    pair = noisy_room(2).time
    pair[1, 3200] += 0.5
    save("pair.wav", pair)
    said = run(f"{command} room.wav pair.wav --sudden-sounds echo").err
    (line,) = re.findall("found: (.*)", said)
    assert line.startswith("pair.wav: Channel 1: There is an echo at 0.40 s.")


def test_each_of_many_files_gets_one_short_line(run):
    for number in range(6):
        save_with_click(f"in/{number}.wav")
    said = run("denoise in -o out --sudden-sounds echo").err
    assert re.findall(r"found: in.(\d).wav: echo at 0.40 s\n", said) == list(
        "012345"
    )


def test_findings_of_one_kind_are_said_once():
    from pyfar_rirflow._findings.finding import sentences

    findings = [
        rf.Finding("echo", (channel,), second + channel / 100, 0, ())
        for second in range(8, 0, -1)
        for channel in range(2)
    ]
    (said,) = sentences(findings, 2)
    assert said.startswith("There is an echo at 1.00 s.")
    assert said.endswith("2.00 s, 3.00 s, 4.00 s, 5.00 s, 6.00 s and 2 more.")


def test_analyze_lists_each_finding_once(run):
    save_with_click("click.wav")
    save("hiss.wav", np.random.default_rng(1).normal(size=(2, 2000)))
    run("analyze click.wav hiss.wav --sudden-sounds echo --draws 2 -o a.xlsx")
    _, click, hiss = openpyxl.load_workbook("a.xlsx")["Files"].values
    assert "echo at 0.40 s" in click[-1]
    assert hiss[-1].count("No decay stands") == 1


def test_broken_files_are_named_and_the_others_done(run):
    Path("cut.wav").write_bytes(Path("room.wav").read_bytes()[:9000])
    Path("a.mp3").touch()
    errors = run("denoise cut.wav gone.wav a.mp3 room.wav -o out", 1).err
    assert "error: cut.wav: The file is truncated" in errors
    assert "error: gone.wav: No such file" in errors
    assert "error: a.mp3: The suffix" in errors
    assert "1 restored to out, 0 unchanged, 3 failed" in errors
    assert os.listdir("out") == ["room.wav"]


def test_doubts_are_printed_with_the_name(run):
    save("faint.wav", noisy_room().time / 1000)
    assert "warning: faint.wav: FLAC" in run("denoise faint.wav -o a.flac").err


def test_nothing_is_overwritten_without_the_flag(run):
    run("denoise room.wav -o out --seed 1")
    first = load("out/room.wav")
    assert "1 kept" in run("denoise room.wav -o out --seed 2").err
    assert "--overwrite" in run("denoise room.wav -o out/room.wav", 2).err
    npt.assert_array_equal(load("out/room.wav"), first)
    run("denoise room.wav -o out --seed 2 --overwrite")
    assert not np.array_equal(load("out/room.wav"), first)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("denoise room.wav -o room.wav --overwrite", "also an input"),
        ("deconvolve a.wav -x room.wav -o room.wav --overwrite", "also an"),
        ("analyze room.wav -o room.wav --overwrite", "also an input"),
        ("analyze room.wav -o table.wav", "cannot hold a table"),
        ("deconvolve room.wav -x gone.wav -o out", "gone.wav: No such file"),
        ("deconvolve a.wav -x room.wav -o out --threshold 1", "Add --clipped"),
        ("inpaint room.wav -o out --gap 0.1 0.2", "with their unit"),
        ("inpaint room.wav -o out --gap 100 0.2s", "mixes samples and times"),
        ("inpaint room.wav -o out --labels room.wav", "not a label"),
        ("denoise room.wav -o out --jobs 0", "number of workers"),
        ("denoise room.wav -o out --seed -1", "whole number"),
        ("analyze room.wav -o report.pdf", "names no format"),
        ("analyze room.wav -o report", "names no format"),
        ("analyze room.wav -o a.xlsx --format csv", "Leave out --format"),
        ("analyze room.wav --length 2", "--length is for recordings"),
        ("analyze room.wav --include STI,G", "use --reference"),
        ("analyze room.wav --reference gone.wav", "gone.wav: No such file"),
        ("analyze room.wav --level 90", "between 0 and 1"),
        ("analyze room.wav --excitation-channel 0", "is for recordings"),
        ("analyze room.wav --loopback 1 --channel 0,1", "is the loopback"),
        ("analyze room.wav --loopback 1 --excitation-channel 0", "is for -x"),
        ("analyze room.wav -x room.wav --length 0s", "a time such as 2s"),
        ("denoise room.wav -o out --channel left", "counted from 0"),
        (
            "denoise room.wav -o out --method paper --sudden-sounds echo",
            "has no --sudden-sounds",
        ),
        (
            "deconvolve room.wav -x room.wav -o out --robust --clipped "
            "--method paper",
            "no model for --robust and --clipped together",
        ),
        ("demo -o plot.txt", "no name for a plot"),
    ],
)
def test_bad_commands_are_refused(run, command, message):
    before = Path("room.wav").read_bytes()
    assert message in run(command, 2).err
    assert os.listdir() == ["room.wav"]
    assert Path("room.wav").read_bytes() == before


def test_scheduler_without_dask_names_the_package(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    errors = run("denoise room.wav -o out --scheduler unused", 2).err
    assert "pip install" in errors


@pytest.mark.parametrize("at_terminal", [False, True])
def test_progress_is_shown_only_at_a_terminal(run, monkeypatch, at_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: at_terminal)
    printed = run("denoise room.wav -o out").err
    assert ("measurement/s" in printed) is at_terminal


def test_analyze_gives_the_same_numbers_in_csv_and_json(run):
    save("=1+1.wav", noisy_room().time)
    command = "analyze room.wav =1+1.wav --seed 1 --draws 8"
    run(f"{command} -o table.CSV")
    rows = list(csv.DictReader(io.StringIO(Path("table.CSV").read_text())))
    records = json.loads(run(f"{command} --format json").out)
    assert {row["file"] for row in rows} == {"room.wav", "'=1+1.wav"}
    assert {row["file"] for row in records} == {"room.wav", "=1+1.wav"}
    npt.assert_allclose(
        [float(row["median"] or "nan") for row in rows],
        np.array([row["median"] for row in records], dtype=float),
    )
    t30 = [row for row in records if row["parameter"] == "T30"]
    assert np.median([row["median"] for row in t30]) == pytest.approx(T60, 0.2)
    assert all(row["lower"] <= row["median"] <= row["upper"] for row in t30)
    assert "--overwrite" in run(f"{command} -o table.CSV", 2).err


def test_analyze_lists_each_signal_and_goes_on_after_errors(run):
    pf.io.write("two.far", near=noisy_room(), far=noisy_room())
    printed = run("analyze gone.wav two.far --draws 4", 1)
    assert "gone.wav" in printed.err
    assert printed.out.startswith("two.far:near\n")
    assert "\ntwo.far:far\n" in printed.out
    assert "C80" in printed.out


def test_analyze_names_the_one_good_signal_of_an_archive(run):
    pf.io.write("two.far", good=noisy_room(), short=pf.Signal([1, 0], RATE))
    assert run("analyze two.far --draws 2").out.startswith("two.far:good\n")


def test_analyze_names_the_axes_of_sofa_beside_other_files(run):
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR, sofa.Data_SamplingRate = noisy_room(2).time[None], RATE
    sofa.Data_Delay = [[0, 0]]
    sofar.write_sofa("set.sofa", sofa)
    command = "analyze room.wav set.sofa --draws 2"
    rows = list(csv.reader(io.StringIO(run(f"{command} --format csv").out)))
    assert rows[0][-4:] == ["conventional", "measurement", "receiver", "cause"]
    assert {(*row[:2], *row[-3:-1]) for row in rows[1:]} == {
        ("room.wav", "0", "", ""),
        ("set.sofa", "0,0", "0", "0"),
        ("set.sofa", "0,1", "0", "1"),
    }
    run(f"{command} -o all.xlsx")
    values = list(openpyxl.load_workbook("all.xlsx")["Values"].values)
    assert values[0] == tuple(rows[0])
    assert values[-1][-3:-1] == (0, 1)


def test_analyze_keeps_the_old_table_if_all_fails(run):
    Path("old.csv").write_text("old")
    run("analyze gone.wav -o old.csv --overwrite", 1)
    assert Path("old.csv").read_text() == "old"


def test_json_has_null_for_undefined_values():
    from pyfar_rirflow._app.cli.tables import json_text

    text = json_text(rf.Table({"x": np.array([np.nan, np.inf, 1])}))
    assert json.loads(text) == [{"x": None}] * 2 + [{"x": 1}]
