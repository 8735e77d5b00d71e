"""Files as they are published: cropped, faded, gated, rounded and padded."""

import numpy as np
import pytest
from rooms import (
    RATE,
    bandpass,
    burst,
    early_error,
    envelope,
    gaussian,
    level,
    noisy,
    record,
    room,
    signal,
    t30,
)
from scipy.signal import butter, sosfilt

import pyfar_rirflow as rf


def restore(samples, **options):
    return rf.denoise(signal(samples), seed=0, **options).time[0]


def kinds(samples):
    return [each.kind for each in rf.posterior(signal(samples)).findings]


def faded(samples, share=0.4):
    ramp = np.clip(np.linspace(1, 0, samples.size) / share, 0, 1)
    return samples * np.sin(np.pi / 2 * ramp) ** 2


def in_16_bits(samples):
    return np.round(samples * 2**14) / 2**14


def faded_per_band(samples):
    low = sosfilt(butter(8, 1500, fs=RATE, output="sos"), samples[::-1])[::-1]
    low = sosfilt(butter(8, 1500, fs=RATE, output="sos"), low)
    return faded(low, 0.2) + faded(samples - low, 0.55)


def gated(samples):
    """As a denoiser leaves it: the floor drops by 25 dB."""
    position = np.linspace(0, 1, samples.size)
    return samples * 10 ** np.interp(position, [0.45, 0.55], [0, -1.25])


EDITS = {
    "zeros in front": lambda x: np.pad(x, (3001, 0)),
    "cropped": lambda x: x[: round(0.55 * x.size)],
    "faded": faded,
    "faded per band": faded_per_band,
    "gated": gated,
    "16 bits": in_16_bits,
    "faded, 16 bits, padded": lambda x: np.pad(
        in_16_bits(faded(x)), (0, 9000)
    ),
    "restored": restore,
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_hardly_changes_the_result(name, seed):
    t60, range_db = np.random.default_rng(seed).uniform([0.3, 38], [0.9, 55])
    truth = room(t60, 2.5 * t60, seed=seed)
    measured = noisy(truth, 0.1 * 10 ** (-range_db / 20), seed + 50)
    plain = restore(measured)
    edited = restore(EDITS[name](measured))[3001 * name.startswith("zeros") :]
    assert t30(edited) == pytest.approx(t30(plain), rel=0.03)
    assert early_error(edited, plain) < 7 - range_db
    # The tail never restarts, and no floor is left.
    levels = list(map(level, np.array_split(edited, 12)))
    assert (np.diff(levels)[np.greater(levels[1:], -140)] < -2).all()


def test_a_response_that_builds_up_slowly_keeps_its_start():
    truth = gaussian(RATE, 0) * envelope(0.6, 1)
    truth *= np.minimum(np.geomspace(0.05, 1e20, RATE), 1)
    restored = restore(faded(noisy(truth, 1e-3)))
    assert level(restored[:160] - truth[:160]) < level(truth[:160]) - 25


@pytest.mark.filterwarnings("ignore:A lone click")
def test_the_onset_is_that_of_iso_3382():
    tail = np.pad(gaussian(RATE, 0) * envelope(0.5, 1), (4240, 0))
    for under_db, onset in (18, 4000), (23, 4240):
        tail[4000] = np.abs(tail).max() * 10 ** (-under_db / 20)
        found = rf.posterior(signal(noisy(tail))).onset[0]
        assert found * RATE == pytest.approx(onset, abs=3)


@pytest.mark.parametrize("before", ["pop", "voice"])
def test_a_soft_sound_before_the_clap_is_not_the_onset(before):
    measured = noisy(np.pad(room(0.4), (RATE, 0)), 2e-4)
    if before == "pop":
        measured[4000:12000] += 0.12 * room(0.4, 0.5, seed=2)
    else:
        measured += burst(measured.size, 9000, 0.3, 0.015)
    assert rf.posterior(signal(measured)).onset[0] * RATE == RATE + 40


def test_findings_are_typed_and_worded():
    times = np.arange(2 * RATE) / RATE
    measured = noisy(room(0.5, 2)) + 0.01 * np.sin(2 * np.pi * 50 * times)
    measured[[3200, 20000]] += 0.3
    both = signal([noisy(room(0.5, 2, seed=2)), faded(measured, 0.2)])
    found = {each.kind: each for each in rf.posterior(both).findings}
    assert set(found) == {"hum", "fade-out", "echo", "disturbance"}
    assert {each.channel for each in found.values()} == {(1,)}
    assert not any(each.is_warning for each in found.values())
    assert found["hum"].frequencies == pytest.approx([50], abs=0.1)
    assert found["hum"].size == pytest.approx(-43, abs=0.5)
    assert found["fade-out"].time == pytest.approx(1.75, abs=0.15)
    assert found["disturbance"].time == pytest.approx(1.25, abs=0.05)
    assert str(found["echo"]) == "There is an echo at 0.20 s. It was kept."
    assert "hum at 50 Hz. It was removed." in rf.denoise(both, seed=0).comment


def claps():
    parts = [g * room(0.4, 1, seed=k) for k, g in enumerate([1, 0.4, 2])]
    return noisy(np.pad(np.concatenate(parts), (4000, 0)))


def balloon():
    bang = noisy(np.pad(bandpass(room(), 100, 2000), (4000, 0)), 1e-5)
    return np.clip(bang, -0.05, 0.05)


@pytest.mark.parametrize(
    ("samples", "kind", "words"),
    [
        (claps(), "several responses", "3 responses or claps"),
        (balloon(), "clipping", "clipped"),
        (
            record(np.pad(gaussian(2 * RATE, 1), (4000, 0)), room(0.6, 2)),
            "interrupted noise",
            "switched off at 2.[23]",
        ),
    ],
    ids=["claps", "balloon", "noise"],
)
def test_what_is_no_plain_response_is_named(samples, kind, words):
    with pytest.warns(rf.RestorationWarning, match=words):
        assert kind in kinds(samples)


def test_a_clean_response_is_extended_without_a_floor():
    truth = room(0.5, 1)
    filled = rf.inpaint(signal(truth), (5000, RATE), noise=0, seed=0).time[0]
    assert level(filled[-1600:]) == pytest.approx(level(truth[-1600:]), abs=10)


def test_one_slope_is_one_slope():
    both = room(0.4, 2) + 0.01 * envelope(2, 2) * gaussian(2 * RATE, 2)
    found = rf.posterior(
        signal(noisy(both, 1e-4)), method=rf.Fast(max_slopes=1)
    )
    assert np.isnan(found.decay_times[..., 1]).all()


def test_the_papers_method_gets_only_the_warnings_about_the_input():
    method, measured = rf.Paper(steps=3), noisy(room(0.5, 0.8))
    measured[8000] += 0.1
    with pytest.warns(rf.RestorationWarning, match="may be an echo"):
        restore(measured)
    with pytest.warns(rf.RestorationWarning) as caught:
        restore([measured, gaussian(measured.size, 0)], method=method)
    said = " ".join(str(each.message) for each in caught)
    assert "No decay" in said
    assert "echo" not in said
    assert "Nothing was restored" not in said


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_faded_slow_slope_in_one_octave_is_no_floor(seed):
    ringing = bandpass(room(5, 1, seed=seed + 10), 450, 600)
    measured = faded(room(0.6, 1, seed=seed) + 0.05 * ringing, 0.7)
    found, true = (
        level(bandpass(x, 450, 600)[6000:9000])
        for x in (restore(measured), measured)
    )
    assert found == pytest.approx(true, abs=0.5)


def test_a_shelf_of_late_reflections_is_no_fade():
    times = np.arange(2 * RATE) / RATE
    decibels = np.interp(times, [0, 0.35, 0.9, 2], [0, -24, -26, -65])
    truth = gaussian(times.size, 1) * 10 ** (decibels / 20)
    assert "fade-out" not in kinds(noisy(truth, 1e-7))


def test_a_lead_in_that_was_turned_down_does_not_make_the_floor_the_rooms():
    measured = noisy(np.pad(room(0.4, 1.5), (RATE // 2, 0)))
    measured[: RATE // 2] /= 10
    assert level(restore(measured)[-4000:]) < level(measured[-4000:]) - 40
