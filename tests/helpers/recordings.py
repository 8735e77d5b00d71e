"""Recordings of one room, and the ways in which tests deconvolve them."""

import warnings

import numpy as np
import pyfar as pf
import pytest
from rooms import (
    RATE,
    bandpass,
    early_error,
    edc_error,
    gaussian,
    noisy,
    record,
    room,
    signal,
    sweep,
)
from scipy.signal import chirp, max_len_seq
from scipy.signal.windows import tukey

import pyfar_rirflow as rf

TRUTH = room(0.4, 0.7)
SHORT_SWEEP = sweep()
SHORT_RECORDING = record(SHORT_SWEEP, TRUTH, 30)
SHORT_SWEEP_TIMES = np.arange(RATE) / RATE
SHORT_NOISE = gaussian(2 * RATE, 9)
LONG_SWEEP = sweep(2)
LONG_RECORDING = record(LONG_SWEEP, TRUTH)
LONG_NOISE = gaussian(3 * RATE, 4)
LONG_EXCITATIONS = {
    "sweep": LONG_SWEEP,
    "linear sweep": chirp(np.arange(2 * RATE) / RATE, 0, 2, RATE / 2, phi=-90),
    "noise": gaussian(2 * RATE, 4),
}
LONG_RECORDING_TIMES = np.arange(LONG_RECORDING.size) / RATE
any_excitation = pytest.mark.parametrize("name", LONG_EXCITATIONS)


def deconvolved(
    recording, excitation=SHORT_SWEEP, function=rf.deconvolve, **options
):
    """Return the samples that a function restores, without its findings."""
    options = {"n_samples": TRUTH.size, "seed": 0} | options
    result = function(signal(recording), signal(excitation), **options)
    return np.squeeze(result.time)


def assert_restored(response, edc_db=1.0, early_db=-25, delay=0):
    """Check the decay curves and the first 50 ms against `TRUTH`."""
    response = np.pad(response[delay:], (0, TRUTH.size))[: TRUTH.size]
    assert edc_error(response, TRUTH) < edc_db
    inner = (bandpass(x, 200, 6000) for x in (response, TRUTH))
    assert early_error(*inner) < early_db


def music():
    rng, notes = np.random.default_rng(0), []
    for pitch in 110 * 2 ** (rng.integers(0, 24, 16) / 12):
        time = SHORT_SWEEP_TIMES[:4000]
        partials = np.arange(1, int(7000 / pitch))[:, None]
        tone = (np.sin(2 * np.pi * pitch * partials * time) / partials).sum(0)
        notes.append(np.exp(-8 * time) * (tone + 0.15 * rng.normal(size=4000)))
    return np.concatenate(notes)


EXCITATIONS = {
    "exponential sweep": SHORT_SWEEP,
    "linear sweep": chirp(SHORT_SWEEP_TIMES, 0, 1, RATE / 2, phi=-90),
    "falling sweep": SHORT_SWEEP[::-1],
    "faded sweep": SHORT_SWEEP * tukey(RATE, 0.03),
    "loopback": noisy(np.pad(0.3 * SHORT_SWEEP, (0, 5000)), 1e-5),
    "repeated sweep": np.tile(np.pad(SHORT_SWEEP, (0, 12000)), 3),
    "white noise": SHORT_NOISE,
    "pink noise": pf.signals.noise(2 * RATE, "pink", 1, RATE, seed=1).time[0],
    "MLS": 2.0 * max_len_seq(15)[0] - 1,
    "music": music(),
    "impulse": np.ones(1),
}


def draw_and_findings(recording, played, n_samples=TRUTH.size):
    """Return one draw of the responses, and all findings in their order."""
    found = rf.posterior_deconvolve(
        signal(recording), signal(played), n_samples=n_samples
    )
    return np.squeeze(found.sample(1, seed=0).time), found.findings


def findings_by_kind(recording, played=LONG_SWEEP):
    """Return all findings by their kind, and draw nothing."""
    found = rf.posterior_deconvolve(
        signal(recording), signal(played), n_samples=TRUTH.size
    )
    return {each.kind: each for each in found.findings}


def draw_and_notable_findings(
    recording, played=LONG_SWEEP, n_samples=TRUTH.size
):
    """Return one draw, and the findings that are not negligible by kind.

    Warnings of the deconvolution are ignored, since the findings hold them.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        found = rf.posterior_deconvolve(
            signal(recording), signal(played), n_samples=n_samples
        )
    kinds = {x.kind: x for x in found.findings if not x.is_negligible}
    return np.squeeze(found.sample(1, seed=0).time), kinds


def _assert_truth_at_any_delay(response, edc_db, early_db):
    response = np.roll(response, 40 - np.abs(response).argmax())
    assert edc_error(response, TRUTH) < edc_db
    inner = (bandpass(x, 200, 6000) for x in (response, TRUTH))
    assert early_error(*inner) < early_db


def assert_mended(recording, played=LONG_SWEEP, early_db=-20):
    """Check the response, and return all findings by their kind."""
    response, found = draw_and_findings(recording, played)
    _assert_truth_at_any_delay(response, 1.5, early_db)
    return {each.kind: each for each in found}


def assert_mended_closely(
    recording, played=LONG_SWEEP, early_db=-25, edc_db=1
):
    """Check the response more tightly, and return the notable findings.

    Unlike `assert_mended`, this lets the deconvolution warn.
    """
    response, found = draw_and_notable_findings(recording, played)
    _assert_truth_at_any_delay(response, edc_db, early_db)
    return found
