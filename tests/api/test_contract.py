"""What all five functions promise, on seeded random input."""

import copy
import warnings

import numpy as np
import pyfar as pf
import pytest
from rooms import RATE, edc_error, level, noisy, record, room, signal, sweep

import pyfar_rirflow as rf

SWEEP = sweep(0.4)
FUNCTIONS = [
    "denoise",
    "inpaint",
    "deconvolve",
    "deconvolve_robust",
    "deconvolve_clipped",
]
MEASURED = signal(noisy(room(0.2, 0.4)))


def problem(name, seed=0, cshape=(1,)):
    """Return the samples of a measurement, and the further arguments."""
    rng = np.random.default_rng(seed)
    seconds = rng.uniform(0.3, 0.5)
    rooms = [
        room(rng.uniform(0.1, 0.3), seconds, seed=rng)
        for _ in np.ndindex(cshape)
    ]
    if name.startswith("deconvolve"):
        samples = np.array(
            [record(SWEEP, x, rng.uniform(25, 50), rng) for x in rooms]
        )
        if name.endswith("clipped"):
            samples = samples.clip(-samples.max() / 2, samples.max() / 2)
        return samples.reshape(*cshape, -1), (signal(SWEEP),)
    samples = noisy(
        np.reshape(rooms, (*cshape, -1)), 10 ** rng.uniform(-4, -2.5), rng
    )
    return samples, ((900, 1500),) if name == "inpaint" else ()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_finite_reproducible_and_proportional(name):
    samples, arguments = problem(name, seed=1)

    def restored(gain, seed):
        given = signal(samples * gain)
        return getattr(rf, name)(given, *arguments, seed=seed).time / gain

    first, again, other = restored(1, 5), restored(1, 5), restored(1, 6)
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    for gain in (1e-9, 2.0**31, 3.0):
        assert level(restored(gain, 5) - first) < level(first) - 60


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("domain", ["time", "freq"])
def test_the_input_is_left_as_it_was(name, domain):
    samples, arguments = problem(name, cshape=(2, 1, 2))
    given = pf.Signal(
        samples.astype(np.float32), RATE, fft_norm="rms", comment="Hall 3"
    )
    given.domain = domain
    before = copy.deepcopy(given)
    result = getattr(rf, name)(given, *arguments, seed=0)
    assert given.domain == domain
    assert given == before
    assert (result.cshape, result.sampling_rate) == ((2, 1, 2), RATE)
    assert result.comment.startswith("Hall 3\npyfar_rirflow (fast): ")
    assert "synthetic" in result.comment
    assert not np.shares_memory(result.time, given.time)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_papers_method_needs_no_noise_level(name):
    truth = room(0.3, 0.4, 8000)
    if name.startswith("deconvolve"):
        samples = record(sweep(0.15), truth, 30)
        if name.endswith("clipped"):
            samples = samples.clip(-samples.max() / 2, samples.max() / 2)
        arguments = (signal(sweep(0.15), 8000),)
    else:
        samples = noisy(truth, 1e-3 if name == "denoise" else 0)
        arguments = ((900, 1300),) if name == "inpaint" else ()
    method = rf.Paper(steps=400)
    result = getattr(rf, name)(
        signal(samples, 8000), *arguments, method=method, seed=0
    )
    restored = result.time[0, : truth.size]
    assert (
        edc_error(restored, truth[: restored.size], 8000, (500, 1000, 2000))
        < 4
    )
    assert "(paper)" in result.comment


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(12), 74])
def test_odd_input_is_restored_or_doubted_but_never_crashes(seed):
    rng = np.random.default_rng(seed)
    rate = int(rng.choice([4000, 8000, 11025, 48000]))
    n_samples = min(round(rate * 10 ** rng.uniform(-1.69, -0.3)), 6000)
    samples = rng.standard_normal((rng.integers(1, 4), n_samples))
    samples *= np.exp(-np.arange(n_samples) * 10 ** rng.uniform(-5, 0))
    samples = np.roll(
        samples, rng.choice([0, n_samples // 2, -1, -30]), axis=1
    )
    samples = [samples, np.round(3 * samples), samples + 9, samples**9][
        seed % 4
    ]
    given = signal(samples, rate)
    excitation = signal(
        rng.standard_normal(rng.integers(2, 2 * n_samples)), rate
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RestorationWarning)
        results = [
            rf.denoise(given, seed=0),
            rf.posterior(given).sample(2, seed=0),
            rf.inpaint(
                given, (0, max(n_samples - rate // 45, 0) // 2 + 1), seed=0
            ),
            getattr(rf, FUNCTIONS[2 + seed % 3])(given, excitation, seed=0),
        ]
    assert all(np.isfinite(result.time).all() for result in results)
    assert level(results[0].time) < level(samples) + 4


@pytest.mark.parametrize(
    "function", [rf.deconvolve_robust, rf.posterior_deconvolve_robust]
)
def test_the_robust_functions_take_a_threshold(function):
    samples, (played,) = problem("deconvolve_clipped")
    with pytest.raises(ValueError, match="far beyond the threshold"):
        function(signal(samples), played, threshold=samples.max() / 20)


def test_warnings_point_at_the_caller():
    with pytest.warns(rf.RestorationWarning) as caught:
        rf.denoise(signal(np.zeros(1000)))
    assert caught[0].filename == __file__


def test_progress_on_request(capsys):
    rf.denoise(MEASURED)
    assert not capsys.readouterr().err
    rf.denoise(MEASURED, progress=True)
    assert "measurement" in capsys.readouterr().err


def test_registration_in_pyfar():
    from pyfar.dsp.rirflow import inpaint

    assert inpaint is rf.inpaint
    assert pf.dsp.rirflow.denoise is rf.denoise
    assert pf.dsp.deconvolve.__module__.startswith("pyfar.")
