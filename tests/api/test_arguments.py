"""Bad arguments of the restorations are refused with their cause."""

import numpy as np
import pyfar as pf
import pytest
from recordings import SHORT_RECORDING, SHORT_SWEEP
from rooms import RATE, noisy, room, signal, sweep

import pyfar_rirflow as rf

MEASURED = signal(noisy(room(0.2, 0.4)))


@pytest.mark.parametrize(
    ("given", "options", "error", "message"),
    [
        (np.ones(1000), {}, TypeError, "pyfar.Signal"),
        (
            pf.Signal(np.ones(999) * 1j, RATE, is_complex=True),
            {},
            ValueError,
            "complex",
        ),
        (signal(np.ones(100)), {}, ValueError, "too short"),
        (signal(np.ones((8000, 2))), {}, ValueError, "transposed"),
        (signal(np.ones(1000), 48), {}, ValueError, "in Hz"),
        (MEASURED, {"noise": -40}, ValueError, "RMS amplitude"),
        (MEASURED, {"noise": [1, 2, 3]}, ValueError, "one per channel"),
        (MEASURED, {"noise": np.nan}, ValueError, "finite"),
        (MEASURED, {"noise": "auto"}, TypeError, "None"),
        (
            MEASURED,
            {"noise": signal(np.ones(999), 8000)},
            ValueError,
            "resample",
        ),
        (MEASURED, {"method": "slow"}, ValueError, '"fast"'),
        (MEASURED, {"method": rf.Fast}, TypeError, "instance"),
        (MEASURED, {"seed": -1}, ValueError, "seed must"),
        (MEASURED, {"joint_axis": 1}, ValueError, "no axis"),
        (MEASURED, {"joint_axis": "last"}, TypeError, "integer"),
    ],
)
def test_bad_input(given, options, error, message):
    with pytest.raises(error, match=message):
        rf.denoise(given, **options)


@pytest.mark.parametrize("shape", [(1, 2**26 + 1), (2**17 + 1, 400)])
def test_input_past_the_limits_is_refused(shape):
    given = signal(np.ones((1, 400)))
    given._data, given._n_samples = np.broadcast_to(0.0, shape), shape[1]
    with pytest.raises(ValueError, match="the limit is"):
        rf.denoise(given)


@pytest.mark.parametrize(
    "options", [{"max_slopes": 3}, {"reverberation_time_range": (2, 1)}]
)
def test_bad_settings(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rf.Fast(**options)


def test_the_paper_has_no_model_for_disturbances_with_clipping():
    with pytest.raises(ValueError, match="Leave out threshold"):
        rf.deconvolve_robust(MEASURED, MEASURED, threshold=1, method="paper")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"system_input": signal(SHORT_SWEEP, 8000)}, ValueError, "resample"),
        (
            {"system_input": signal([SHORT_SWEEP] * 3)},
            ValueError,
            "do not fit",
        ),
        ({"system_input": signal(0 * SHORT_SWEEP)}, ValueError, "silent"),
        ({"system_input": SHORT_SWEEP}, TypeError, "pyfar.Signal"),
        ({"n_samples": 0}, ValueError, "at least 1"),
        ({"n_samples": 0.5}, TypeError, "integer"),
        ({"n_samples": 2**40}, ValueError, "limit"),
        ({"frequency_range": (900, 100)}, ValueError, "rising"),
        ({"frequency_range": (1, 3)}, ValueError, "no energy"),
        ({"threshold": -1}, ValueError, "positive"),
        ({"threshold": 0.01}, ValueError, "far beyond"),
    ],
)
def test_bad_arguments(change, error, message):
    arguments = {
        "system_output": signal([SHORT_RECORDING] * 2),
        "system_input": signal(sweep(band=(100, 8000))),
    }
    with pytest.raises(error, match=message):
        rf.deconvolve_clipped(**arguments | change)
