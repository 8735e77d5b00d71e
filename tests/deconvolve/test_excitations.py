"""Sweeps, noise and music as excitations, in their bands and channels."""

import numpy as np
import pyfar as pf
import pytest
from recordings import (
    EXCITATIONS,
    LONG_RECORDING,
    LONG_RECORDING_TIMES,
    LONG_SWEEP,
    SHORT_NOISE,
    SHORT_RECORDING,
    SHORT_SWEEP,
    TRUTH,
    assert_mended,
    assert_mended_closely,
    assert_restored,
    deconvolved,
    draw_and_notable_findings,
)
from rooms import RATE, edc_error, gaussian, level, record, room, signal, sweep
from scipy.signal import chirp, fftconvolve
from scipy.signal.windows import tukey

import pyfar_rirflow as rf


@pytest.mark.slow
@pytest.mark.parametrize("name", EXCITATIONS)
def test_any_excitation(name):
    excitation = EXCITATIONS[name]
    response = deconvolved(record(excitation, TRUTH), excitation)
    assert_restored(response)
    assert level(response[-800:]) < -95


def test_noise_as_excitation_reaches_a_very_low_floor():
    assert_restored(
        deconvolved(record(SHORT_NOISE, TRUTH, 100), SHORT_NOISE), 0.1, -80
    )


@pytest.mark.parametrize("taper", [0, 0.1])
def test_nothing_is_invented_outside_the_excited_band(taper):
    excitation = sweep(band=(300, 2500)) * tukey(RATE, taper)
    response = deconvolved(
        record(excitation, np.roll(TRUTH, 400), 30), excitation
    )
    spectrum = np.abs(np.fft.rfft(response, RATE))
    assert level(spectrum[:180]) < level(spectrum[400:2000]) - 30
    assert level(spectrum[3600:]) < level(spectrum[400:2000]) - 30
    assert edc_error(response, np.roll(TRUTH, 400), centres=(700, 1400)) < 1


def test_frequency_range_limits_the_result():
    response = deconvolved(
        np.pad(SHORT_RECORDING, (400, 0)), frequency_range=(400, 2000)
    )
    spectrum = np.abs(np.fft.rfft(response, RATE))
    assert level(spectrum[2700:]) < level(spectrum[500:1900]) - 40


def test_one_excitation_serves_many_channels():
    recordings = np.array(
        [
            [SHORT_RECORDING, 0 * SHORT_RECORDING],
            [-SHORT_RECORDING, 3 * SHORT_RECORDING],
        ]
    )
    responses = deconvolved(recordings)
    assert not responses[0, 1].any()
    assert_restored(-responses[1, 0])
    assert_restored(responses[1, 1] / 3)


def test_fft_norm_does_not_matter():
    result = rf.deconvolve(
        pf.Signal(SHORT_RECORDING, RATE, fft_norm="rms"),
        pf.Signal(SHORT_SWEEP, RATE, fft_norm="power"),
        n_samples=TRUTH.size,
        seed=0,
    )
    np.testing.assert_array_equal(result.time[0], deconvolved(SHORT_RECORDING))


def test_known_noise_is_that_of_the_recording():
    rms = fftconvolve(SHORT_SWEEP, TRUTH).std() * 10 ** (-30 / 20)
    assert_restored(deconvolved(SHORT_RECORDING, noise=rms))
    assert_restored(
        deconvolved(SHORT_RECORDING, noise=signal(rms * gaussian(RATE, 1)))
    )


def test_timing_chirps_on_the_other_side_give_one_response():
    mark = (
        0.5
        * chirp(
            LONG_RECORDING_TIMES[:3000], 3000, LONG_RECORDING_TIMES[3000], 7000
        )
        * np.hanning(3000)
    )
    marks = np.r_[mark, np.zeros(4 * RATE), mark]
    played = np.pad(LONG_SWEEP, (RATE // 2, marks.size - 5 * RATE // 2))
    recording = record(played, TRUTH) + fftconvolve(
        marks, room(0.4, 0.7, seed=2)
    )
    found = assert_mended_closely(recording, [marks, played])
    assert not any(x.is_warning for x in found.values())


def test_two_sweeps_in_turn_give_two_responses():
    played = [np.pad(sweep(), sides) for sides in ((0, RATE), (RATE, 0))]
    assert (
        draw_and_notable_findings(record(sum(played), TRUTH), played)[0].shape[
            0
        ]
        == 2
    )


def test_a_stereo_file_with_a_silent_side():
    assert not assert_mended(LONG_RECORDING, [0 * LONG_SWEEP, LONG_SWEEP])
