"""`finish` trims, resamples, fades, normalises and dithers."""

import numpy as np
import numpy.testing as npt
import pyfar as pf
import pytest
import soundfile
from responses import RISE, delayed_room
from rooms import RATE, envelope, level, noisy, room, signal
from scipy.signal import firwin

import pyfar_rirflow as rf


def test_without_options_nothing_changes():
    given = signal(delayed_room(400))
    given.domain = "freq"
    finished = rf.finish(given)
    assert given.domain == "freq"
    npt.assert_allclose(finished.time[0], delayed_room(400), atol=1e-12)
    assert finished.comment == ""


def test_channels_and_lists_keep_their_delays_and_levels():
    near, far = delayed_room(400, 0.5), delayed_room(700, 0.1, seed=2)
    pair = rf.finish(signal([far, near, 0 * far]), trim=True, peak=0.9)
    listed = rf.finish([signal(far), signal(near)], trim=True, peak=0.9)
    for found, given in zip(
        [*pair.time[:2], *(x.time[0] for x in listed)],
        [far, near] * 2,
        strict=True,
    ):
        npt.assert_allclose(found, 1.8 * given[400 - RISE :][: found.size])
    assert "23.000 ms" in pair.comment
    assert "+5.11 dB" in pair.comment


def test_trim_ends_where_the_slowest_channel_is_inaudible():
    decays = [envelope(0.1, 1), 1e-3 * envelope(0.25, 1)]
    seconds = rf.finish(signal(decays), trim=True).n_samples / RATE
    assert seconds == pytest.approx(0.25 * 96 / 60, abs=1e-3)


def test_trim_keeps_a_weak_direct_sound_but_not_noise():
    hidden = delayed_room(800)
    hidden[500] = 0.02
    assert rf.finish(signal(hidden), trim=True).time[0, RISE] == 0.02
    trimmed = rf.finish(signal(noisy(delayed_room(800), 0.01)), trim=True)
    assert np.argmax(trimmed.time) == RISE


@pytest.mark.parametrize("n_zeros", [0, 800])
def test_a_longer_length_continues_a_cropped_decay(n_zeros):
    whole = room(0.6, 0.8)
    cropped = signal(np.pad(whole[:4800], (0, n_zeros)))
    longer = rf.finish(cropped, n_samples=whole.size, seed=1).time[0]
    npt.assert_array_equal(longer[:4800], whole[:4800])
    # For as long again as was measured, which is 30 dB of decay.
    for start in (4800, 7200, 9600):
        found, true = (level(x[start:][:800]) for x in (longer, whole))
        assert found == pytest.approx(true, abs=1.5)


def test_a_decay_that_has_died_away_does_not_come_back():
    restored = rf.denoise(signal(noisy(room(0.2, 0.6))), seed=1)
    longer = rf.finish(restored, n_samples=RATE, seed=1).time[0]
    assert level(longer[9600:]) < level(longer[:800]) - 96


def test_a_bare_impulse_is_padded():
    padded = rf.finish(signal([[0, 1, 0], [0, 0, 0]]), n_samples=800)
    npt.assert_array_equal(padded.time, [np.eye(800)[1], np.zeros(800)])


@pytest.mark.parametrize("rate", [11025, 48000])
def test_resampling_keeps_the_frequency_response_and_the_delay(rate):
    given = signal(delayed_room(400, seconds=0.4))
    found = rf.finish(given, sampling_rate=rate, n_samples=round(0.4 * rate))
    assert found.sampling_rate == rate
    npt.assert_allclose(found.freq[0, :1400], given.freq[0, :1400], atol=0.03)


def test_the_fade_is_half_a_hann_window():
    faded = rf.finish(signal(np.ones(900)), n_samples=800, n_fade_out=200)
    npt.assert_array_equal(faded.time[0, :600], 1)
    hann = np.cos(np.linspace(0, np.pi / 2, 200)) ** 2
    npt.assert_allclose(faded.time[0, 600:], hann, atol=0.01)


def test_dither_keeps_what_is_smaller_than_a_step(tmp_path):
    given = np.full((2, 40000), 0.3 / 2**15) * [[1], [0]]
    given[0, :2] = 1, -1
    rounded = rf.finish(signal(given), subtype="PCM_16", seed=1)
    pf.io.write_audio(rounded, tmp_path / "a.wav", subtype="PCM_16")
    steps = soundfile.read(tmp_path / "a.wav", dtype="int16")[0].T
    npt.assert_array_equal(steps, rounded.time * 2**15)
    assert steps[0, 2:].mean() == pytest.approx(0.3, abs=0.01)
    assert steps[0, 2:].std() == pytest.approx(0.5, abs=0.01)
    assert not steps[1].any()


@pytest.mark.parametrize(
    ("gain", "options", "message"),
    [
        (1, {"n_samples": 300}, "was cut off"),
        (0.01, {"subtype": "PCM_16"}, "only 56 dB under the peak"),
    ],
)
def test_a_lost_response_warns(gain, options, message):
    with pytest.warns(rf.RestorationWarning, match=message):
        rf.finish(signal(delayed_room(400, gain)), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peak": -1}, "level in dB"),
        ({"peak": 0}, "level in dB"),
        ({"peak": True}, "positive amplitude"),
        ({"peak": 2, "subtype": "PCM_24"}, "would clip"),
        ({"subtype": "FLOAT"}, "Leave it out"),
        ({"sampling_rate": 44.1}, "from 4000"),
        ({"n_samples": 2.5}, "integer"),
        ({"n_samples": 2**40}, "too long"),
        ({"n_fade_out": 8000}, "shorter fade"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rf.finish(signal(delayed_room(400)), **options)


@pytest.mark.parametrize("n_zeros", [0, 2000])
@pytest.mark.parametrize("kind", ["highpass", "lowpass"])
def test_trim_keeps_the_response_of_a_linear_phase_filter(kind, n_zeros):
    taps = np.pad(firwin(4001, 100, pass_zero=kind, fs=RATE), n_zeros)
    trimmed = rf.finish(signal(taps), trim=True).time[0]
    found, true = (np.abs(np.fft.rfft(x, 2**14)) for x in (trimmed, taps))
    npt.assert_allclose(found, true, atol=0.011)
    assert trimmed.size <= 4001 + RISE


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("t60", [0.3, 1, 3])
def test_trim_keeps_a_reversed_effect(t60, noise):
    swell = noisy(np.pad(room(t60, 1)[::-1], (RATE, 0)), noise)
    trimmed = rf.finish(signal(swell), trim=True).time[0]
    assert np.sum(trimmed**2) > (1 - 1e-4) * np.sum(swell**2)
    assert trimmed.size < 1.05 * RATE


def test_the_energy_is_the_mean_of_the_channels_of_the_loudest():
    loud, quiet = rf.finish(
        [signal([[3, 0], [0, 1]]), signal([1, 0])], energy=0.05
    )
    npt.assert_allclose(loud.time, [[0.3, 0], [0, 0.1]])
    npt.assert_allclose(quiet.time, [[0.1, 0]])
    with pytest.raises(ValueError, match="Pass one"):
        rf.finish(loud, peak=1, energy=1)
    with pytest.raises(ValueError, match="positive number"):
        rf.finish(loud, energy=-10)
