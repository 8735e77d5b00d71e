"""JLF, G and IACC of files that state levels and delays in their headers."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from commands import tapered_chirp
from folders import save_at_low_rate
from marked_files import B_FORMAT_GUID, apple_tag, caf, sofa, track_list, wav
from numpy.testing import assert_allclose
from rooms import LOW_RATE, gaussian, noisy, room
from scipy.signal import butter, fftconvolve, sosfilt

PRESSURE = room(0.25, 0.4, LOW_RATE) / 4
ONSET = 40
# Each later sample is a plane wave from this far left or right of the source.
SIDES = np.radians(60) * np.sign(gaussian(PRESSURE.size, 3))
SIDES[ONSET] = 0
OCTAVES = [500, 1000, 2000]
FORMATS = {
    "FuMa": ("WXYZ", [2**-0.5, 1, 1, 1]),
    "SN3D": ("WYZX", [1, 1, 1, 1]),
    "N3D": ("WYZX", [1, 3**0.5, 3**0.5, 3**0.5]),
}


def encoded(normalization, azimuth=0, rms=2e-5):
    """Return the room with the source at an azimuth in degrees."""
    angles = np.radians(azimuth) + SIDES
    patterns = {"W": 1, "X": np.cos(angles), "Y": np.sin(angles), "Z": 0}
    order, gains = FORMATS[normalization]
    channels = np.array([PRESSURE * patterns[x] for x in order])
    return noisy(channels * np.c_[gains], rms)


def octave_energies(samples):
    energies = []
    for centre in OCTAVES:
        edges = centre * 2 ** np.array([-0.5, 0.5])
        sections = butter(3, edges, "bandpass", fs=LOW_RATE, output="sos")
        energies.append(np.sum(sosfilt(sections, np.pad(samples, 500)) ** 2))
    return np.array(energies)


EARLY = slice(ONSET, ONSET + round(0.08 * LOW_RATE))
LATERAL = (PRESSURE * np.sin(SIDES))[EARLY][round(0.005 * LOW_RATE) :]
TRUE_JLF = octave_energies(LATERAL) / octave_energies(PRESSURE[EARLY])
FREE_FIELD = np.array([0.1])
TRUE_G = 10 * np.log10(octave_energies(PRESSURE) / octave_energies(FREE_FIELD))


@pytest.fixture
def analyze(run_on_room):
    """Return the table and the messages of the command."""

    def run(arguments):
        options = "--draws 2 --seed 1 --format csv"
        printed = run_on_room(f"analyze {arguments} {options}")
        table = pd.read_csv(io.StringIO(printed.out), dtype={"channel": str})
        return table, printed.err

    return run


def values(table, name):
    """Return the medians of a parameter, (position, octave)."""
    rows = table[table.parameter.eq(name) & table.frequency.isin(OCTAVES)]
    return rows["median"].to_numpy().reshape(-1, len(OCTAVES))


def assert_true_jlf(table, n_positions=1):
    assert_allclose(values(table, "JLF"), [TRUE_JLF] * n_positions, atol=0.01)


@pytest.mark.parametrize("kind", ["FuMa", "horizontal", "SN3D", "N3D", "pair"])
def test_jlf_and_g_in_each_format(analyze, kind):
    if kind == "SN3D":
        name = wav("a.wav", encoded(kind, 90), iXML=track_list("WYZX"))
    elif kind == "N3D":
        name = caf("a.caf", encoded(kind, -130), chan=apple_tag(191, 4))
    elif kind == "horizontal":
        name = wav("a.wav", encoded("FuMa", 20)[:3], B_FORMAT_GUID)
    else:
        name = wav("a.amb", encoded("FuMa"), B_FORMAT_GUID)
    save_at_low_rate("free.wav", FREE_FIELD)
    choice = "--channel 0,2" if kind == "pair" else ""
    table, said = analyze(
        f"{name} {choice} --include JLF --reference free.wav"
    )
    assert_true_jlf(table)
    assert_allclose(values(table, "G"), [TRUE_G], atol=0.1)
    assert set(table.channel) == {"0"}
    assert said == ""


def test_jlf_leaves_the_other_parameters_to_w(analyze):
    wav("a.amb", encoded("FuMa", rms=1e-3), B_FORMAT_GUID)
    table, _ = analyze("a.amb --include JLF --average")
    of_w, _ = analyze("a.amb --channel 0 --average")
    pd.testing.assert_frame_equal(table[table.parameter != "JLF"], of_w)
    assert set(table.n_positions[table.parameter == "JLF"]) == {1}


def test_a_reference_and_a_noise_have_formats_of_their_own(analyze):
    caf("a.caf", encoded("N3D"), chan=apple_tag(191, 4))
    wav("free.amb", np.outer([2**-0.5, 1, 0, 0], FREE_FIELD))
    hiss = 2e-5 * gaussian((4, LOW_RATE), 7)
    wav("hiss.amb", hiss * np.c_[[2**-0.5, *[3**-0.5] * 3]], B_FORMAT_GUID)
    table, said = analyze("a.caf --reference free.amb --noise hiss.amb")
    assert_allclose(values(table, "G"), [TRUE_G], atol=0.1)
    assert "For G, it was taken as FuMa, with W 3 dB under" in said
    save_at_low_rate("hiss.wav", hiss[0])
    plain, _ = analyze("a.caf --noise hiss.wav")
    t30 = [x.dynamic_range[x.parameter == "T30"] for x in (table, plain)]
    assert_allclose(*t30, atol=0.1)


@pytest.mark.parametrize(
    ("normalization", "message"), [("N3D", ""), ("SN3D", "takes it as SN3D")]
)
def test_sofa_with_harmonics_on_both_sides(analyze, normalization, message):
    omni_source = np.array([encoded(normalization, x) for x in (0, 45)])
    # The first position stores X three samples early.
    omni_source[0, 3] = np.roll(omni_source[0, 3], -3)
    omni_source[1, 1] = np.roll(omni_source[1, 1], -5)
    delays = [[2, 2, 2, 5], [0, 5, 0, 0]]
    samples = np.stack([omni_source, *[omni_source[:, ::-1]] * 3], axis=-1)
    sofa("a.sofa", samples, "MRNE", ["Receiver", "Emitter"], ("MR", delays))
    table, said = analyze("a.sofa --include JLF")
    assert_true_jlf(table, n_positions=2)
    assert set(table.channel) == {"0,0,0", "1,0,0"}
    assert message in said if message else said == ""


def test_a_recording_with_a_loopback(analyze):
    played = tapered_chirp(LOW_RATE) / 20
    recording = fftconvolve([played], encoded("FuMa", 30, rms=0), axes=1)
    loopback = np.pad(played, (0, recording.shape[1] - played.size))
    wav("a.amb", [*noisy(recording, 2e-5), loopback], B_FORMAT_GUID)
    table, _ = analyze("a.amb --loopback 4 --include JLF")
    assert_true_jlf(table)
    assert set(table.channel) == {"0"}


def test_a_recording_of_an_excitation_and_its_noise(analyze):
    played = tapered_chirp(LOW_RATE) / 20
    save_at_low_rate("sweep.wav", played)
    save_at_low_rate("hiss.wav", 2e-5 * gaussian((4, LOW_RATE), 7))
    recording = fftconvolve([played], encoded("N3D", 200, rms=0), axes=1)
    caf("a.caf", noisy(recording, 2e-5), chan=apple_tag(191, 4))
    table, _ = analyze("a.caf -x sweep.wav --noise hiss.wav --include JLF")
    assert_true_jlf(table)


def test_doubts_about_the_figures_of_eight_are_told(analyze):
    wav("ambix.amb", encoded("SN3D", 90))
    _, said = analyze("ambix.amb --include JLF")
    assert "taken as FuMa" in said
    excess = float(re.search(r"direct sound is (\S+) dB", said)[1])
    assert excess == pytest.approx(-3, abs=0.5)

    samples = encoded("FuMa")
    samples[1, ONSET] = 0
    samples[2] = samples[2].clip(-0.02, 0.02)
    wav("a.amb", samples, B_FORMAT_GUID)
    table, said = analyze("a.amb --include JLF")
    assert "no clear direction" in said
    assert "In the figures of eight of JLF" in said
    assert set(table.parameter[table.status == "doubtful"]) == {"JLF"}


def test_iacc_counts_the_delays_of_sofa(analyze, run_on_room):
    ear = np.pad(PRESSURE, (40, 0))
    # The right ear is the left one, but stored 30.5 samples early.
    turn = np.exp(2j * np.pi * np.fft.rfftfreq(ear.size) * 30.5)
    smooth = np.fft.rfft(ear) * np.hanning(2 * turn.size)[turn.size :]
    ears = noisy(np.fft.irfft([smooth, smooth * turn]), 2e-5)
    sofa("a.sofa", [ears, ears], delay=("MR", [[7, 37.5], [0, 0]]))
    run_on_room("denoise a.sofa -o b.sofa")
    for name in ("a.sofa", "b.sofa"):
        table, _ = analyze(f"{name} --include IACC")
        aligned, apart = values(table, "IACC_early")
        assert aligned.min() > 0.99
        assert apart.max() < 0.5


def test_measures_that_a_file_cannot_give_are_refused(run_on_room):
    samples = encoded("FuMa")
    wav("a.amb", samples, B_FORMAT_GUID)
    wav("two.amb", samples[:2])
    wav("four.wav", samples)
    sofa("a.sofa", [samples[:2]], delay=("IR", [[0, np.nan]]))
    for arguments, message in {
        "a.amb --include IACC": "the file is ambisonic",
        "two.amb --include JLF": "the file has only W",
        "four.wav --include JLF": "pass --channel 0,1",
        "a.sofa --include IACC": "need Data.Delay",
    }.items():
        assert message in run_on_room(f"analyze {arguments}", status=1).err
