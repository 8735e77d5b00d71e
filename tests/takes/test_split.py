"""`split` cuts a recording into its claps or playbacks."""

import numpy as np
import numpy.testing as npt
import pytest
from rooms import RATE, bandpass, burst, gaussian, noisy, room, signal, sweep
from scipy.signal import chirp, fftconvolve, max_len_seq

import pyfar_rirflow as rf

TIME = np.arange(RATE) / RATE
EXCITATIONS = {
    "sweep": sweep(),
    "linear sweep": chirp(TIME, 20, 1, 7500),
    "noise": gaussian(RATE, 5) / 3,
    "MLS": max_len_seq(14)[0] - 0.5,
}


def track(seconds, *sounds, rms=1e-4):
    samples = np.zeros(round(seconds * RATE))
    for time, sound in sounds:
        part = samples[round(time * RATE) :][: sound.size]
        part += sound[: part.size]
    return noisy(samples, rms)


def heard(played, seed=1):
    sound = fftconvolve(played, room(0.3, 0.6, seed=seed))
    return sound / np.abs(sound).max()


def clap(seed=1):
    return room(0.3, 0.6, seed=seed)


def door():
    thud = bandpass(gaussian(RATE, 7), 40, 400) + 0.02 * gaussian(RATE, 8)
    return 3 * thud * 10 ** (-5 * TIME)


def spans(pieces, recording):
    """Find each piece in the recording, and check that it is unchanged."""
    found = []
    for piece in pieces:
        (start,) = np.flatnonzero(recording == piece.time.flat[0])
        stop = start + piece.n_samples
        npt.assert_array_equal(piece.time[0], recording[start:stop])
        found.append((start / RATE, stop / RATE))
    return np.transpose(found)


@pytest.mark.parametrize("kind", EXCITATIONS)
def test_playbacks_of_any_level_are_found_among_other_sounds(kind):
    played = EXCITATIONS[kind]
    distorted = played + 0.1 * played**2
    recording = track(
        10,
        (0.3, heard(distorted)),
        (2.2, 1e-3 * heard(played, 2)),
        (5, door()),
        (6.2, burst(RATE, 0, 0.4, 0.5)),
        (8, heard(distorted, 3)),
        rms=1e-5,
    )
    pieces = rf.split(signal(recording), signal(played))
    starts, stops = spans(pieces, recording)
    npt.assert_allclose(starts, [0.25, 2.15, 7.95], atol=0.03)
    npt.assert_allclose(stops, [2.15, 7.95, 10], atol=0.03)


def test_a_subwoofer_is_a_take():
    played = sweep(2)
    low = bandpass(heard(played), 20, 150)
    recording = track(6, (0.2, heard(played)), (3, 0.1 * low))
    starts, _ = spans(rf.split(signal(recording), signal(played)), recording)
    npt.assert_allclose(starts, [0.15, 3], atol=0.08)


def test_a_weak_direct_sound_before_an_echo_is_kept():
    sound = heard(sweep())
    recording = track(3, (0.5, 0.2 * sound), (0.8, sound))
    starts, _ = spans(rf.split(signal(recording), signal(sweep())), recording)
    npt.assert_allclose(starts, [0.45], atol=0.03)


def test_pieces_fit_an_excitation_with_silence_and_a_silent_side():
    played = np.pad(sweep(), (RATE // 2, RATE // 2))
    recording = track(5, (0.2, heard(played)), (2.4, heard(played)))
    pieces = rf.split(signal(recording), signal([0 * played, played]))
    assert len(pieces) == 2
    for piece in pieces:
        lags = fftconvolve(piece.time[0], played[::-1])[played.size - 1 :]
        assert lags.argmax() / RATE == pytest.approx(0.06, abs=0.02)
        assert piece.n_samples >= played.size


@pytest.mark.parametrize("played", [None, sweep()], ids=["claps", "sweeps"])
def test_channels_are_cut_together(played):
    sound = clap() if played is None else heard(played)
    left, right = track(4, (0.3, sound)), track(4, (2.2, 0.1 * sound))
    recording = signal([[left, right, 0 * left]])
    pieces = rf.split(recording, None if played is None else signal(played))
    assert [piece.cshape for piece in pieces] == [(1, 3)] * 2
    npt.assert_allclose(
        [np.abs(pieces[i].time[0, i]).max() for i in (0, 1)],
        [np.abs(left).max(), np.abs(right).max()],
    )


def test_playbacks_without_a_pause_or_an_end_are_kept_with_a_warning():
    sound = heard(sweep())
    recording = track(4, (0.2, sound), (1.2, sound), (3.2, sound))
    with pytest.warns(rf.RestorationWarning, match="take 1, 3 of 3"):
        assert len(rf.split(signal(recording), signal(sweep()))) == 3


def test_claps_are_told_from_a_louder_door_and_a_cough():
    recording = track(
        8,
        (0.5, clap(1)),
        (1.7, door()),
        (3.5, 0.01 * clap(2)),
        (4.6, burst(RATE, 0, 0.6, 0.3)),
        (6, 2 * clap(3)),
        rms=1e-5,
    )
    with pytest.warns(rf.RestorationWarning, match=r"impulses at 1\.[67]"):
        pieces = rf.split(signal(recording))
    starts, stops = spans(pieces, recording)
    npt.assert_allclose(starts, [0.45, 3.45, 5.95], atol=0.015)
    assert np.all((stops > [1, 3.9, 6.6]) & (stops < [1.7, 4.7, 8.01]))


@pytest.mark.parametrize("rms", [0, 1e-4])
def test_a_room_that_builds_up_slowly_is_one_take(rms):
    samples = room(1, 2)
    samples[: RATE // 8] *= np.linspace(0.1, 1, RATE // 8)
    (piece,) = rf.split(signal(track(3, (0, samples), rms=rms)))
    assert piece.n_samples > RATE
    assert piece.time[0, 40] == pytest.approx(samples[40], abs=1e-3)


def test_a_clap_into_the_last_decay_is_reported():
    long = room(1, 2)
    with pytest.warns(rf.RestorationWarning, match="take 1 of 2"):
        rf.split(signal(track(4, (0.3, long), (0.8, long))))


def test_faint_claps_are_doubted():
    with pytest.warns(rf.RestorationWarning, match="Faint: take 1 of 1"):
        rf.split(signal(track(2, (0.5, clap()), rms=0.012)))


@pytest.mark.parametrize(
    ("recording", "played", "message"),
    [
        (track(2), None, "No clap"),
        (track(3, (1, door())), signal(sweep()), "No playback"),
        (np.zeros(RATE), None, "recording is silent"),
        (track(2), signal(np.zeros(RATE)), "excitation is silent"),
        (track(2), signal(np.eye(1, RATE)), "is an impulse"),
        (track(2), signal(sweep(), 8000), "sampling rate"),
    ],
)
def test_errors_name_the_cause(recording, played, message):
    with pytest.raises(ValueError, match=message):
        rf.split(signal(recording), played)


def test_pieces_share_no_memory_with_the_recording():
    recording = signal(track(2, (0.5, clap())))
    (piece,) = rf.split(recording)
    assert not np.shares_memory(piece.time, recording.time)
    assert "take 1 of 1" in piece.comment
