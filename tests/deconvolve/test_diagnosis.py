"""What cannot be repaired is named, with its cause and its octaves."""

import numpy as np
import pytest
from recordings import (
    LONG_RECORDING,
    LONG_RECORDING_TIMES,
    LONG_SWEEP,
    SHORT_NOISE,
    SHORT_RECORDING,
    SHORT_SWEEP,
    TRUTH,
    deconvolved,
    draw_and_notable_findings,
    findings_by_kind,
)
from rooms import (
    RATE,
    bandpass,
    burst,
    edc_error,
    gaussian,
    noisy,
    record,
    room,
    signal,
    sweep,
)
from scipy.signal import fftconvolve, resample_poly

import pyfar_rirflow as rf


def test_what_nothing_explains_is_named_with_its_time_and_octaves():
    # The microphone is moved away while the sweep passes 2 kHz.
    moved = LONG_RECORDING_TIMES - np.interp(
        LONG_RECORDING_TIMES, [1.5, 1.6], [0, 0.01]
    )
    fine = resample_poly(LONG_RECORDING, 8, 1)
    recording = np.interp(moved * 8 * RATE, np.arange(fine.size), fine)
    found = draw_and_notable_findings(recording)[1]["unexplained"]
    assert found.time == pytest.approx(1.55, abs=0.1)
    assert {2000, 4000} <= set(found.frequencies) <= {1000, 2000, 4000, 8000}


@pytest.mark.parametrize("own_db", [0, -100])
def test_a_room_in_the_loopback_is_named(own_db):
    other = record(LONG_SWEEP, room(0.4, 0.7, seed=2), seed=5)
    loopback = 0.3 * other / other.std()
    loopback[: LONG_SWEEP.size] += (
        10 ** (own_db / 20) * LONG_SWEEP / LONG_SWEEP.std()
    )
    assert (
        "room in the excitation"
        in draw_and_notable_findings(LONG_RECORDING, loopback)[1]
    )


def test_bands_that_the_loudspeaker_did_not_play_have_no_value():
    heard = fftconvolve(
        bandpass(bandpass(LONG_SWEEP, 500, 7000), 500, 7000), TRUTH
    )
    found = rf.posterior_deconvolve(
        signal(noisy(heard, 0.01)), signal(LONG_SWEEP)
    )
    table = found.parameters(n_draws=8, seed=0)
    is_t30 = table["parameter"] == "T30"
    statuses = dict(
        zip(table["frequency"][is_t30], table["status"][is_t30], strict=True)
    )
    assert statuses[125] == "never excited"
    assert statuses[1000] == "measured"


def test_a_filter_that_is_switched_on_is_reported_and_no_lost_samples():
    # A low-cut filter is switched on while the sweep passes 2 kHz.
    filtered = bandpass(LONG_RECORDING, 1000, 7000)
    response, found = draw_and_notable_findings(
        np.where(LONG_RECORDING_TIMES < 1.54, LONG_RECORDING, filtered)
    )
    assert found["click"].time == pytest.approx(1.54, abs=0.005)
    assert "lost samples" not in found
    assert edc_error(response, TRUTH) < 1


MIX_UPS = {
    "swapped, padded": (
        np.pad(SHORT_SWEEP, (0, 11199)),
        SHORT_RECORDING,
        "swapped",
    ),
    "swapped": (SHORT_SWEEP, SHORT_RECORDING, "swapped"),
    "noise": (SHORT_RECORDING, SHORT_NOISE[:RATE], "not seem to contain"),
    "other noise": (
        record(SHORT_NOISE, TRUTH),
        SHORT_NOISE[::-1],
        "not seem to contain",
    ),
    "nothing": (
        gaussian(SHORT_RECORDING.size, 0),
        SHORT_SWEEP,
        "not seem to contain",
    ),
    "other length": (SHORT_RECORDING, sweep(0.6), "not quite the sweep"),
    "other start": (
        SHORT_RECORDING,
        sweep(band=(30, 8000)),
        "not quite the sweep",
    ),
    "other end": (
        SHORT_RECORDING,
        sweep(band=(20, 7000)),
        "not quite the sweep",
    ),
    "late start": (
        SHORT_RECORDING[3000:],
        SHORT_SWEEP,
        "0.18 s after the sweep",
    ),
}


@pytest.mark.parametrize("name", MIX_UPS)
def test_a_mix_up_is_named_by_its_cause(name):
    recording, excitation, cause = MIX_UPS[name]
    with pytest.warns(rf.RestorationWarning) as caught:
        deconvolved(recording, excitation, n_samples=None)
    assert [cause in str(each.message) for each in caught] == [True]


def test_a_door_that_drowns_the_response_is_named_as_the_cause():
    door = burst(LONG_RECORDING.size, 22000, 0.2, 300 * LONG_RECORDING.std())
    with pytest.warns(rf.RestorationWarning, match="louder than the response"):
        findings_by_kind(LONG_RECORDING + door)
