"""Compare ways to join three disturbed takes of one position.

Each room is measured three times with a simulated sweep, in steady noise and
with one disturbance per take. The responses must have no noise floor of their
own. The median in time and frequency follows the idea of Mosaic (Prawda et
al., doi:10.1121/10.0028203); it is not the authors' code.
"""

import comparison
import numpy as np
import pyfar as pf
from scipy import signal

import pyfar_rirflow as rf

N_TAKES = 3
NOISE_DB = -40  # re the RMS of the recorded sweep
LEAD_IN_SECONDS, RESPONSE_SECONDS, FRAME_SECONDS = 0.01, 1.5, 0.016


def measure(
    room: np.ndarray,
    disturbances: list[np.ndarray],
    rate: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the true response, and one deconvolved take per disturbance."""
    sweep, length = comparison.sweep(rate), round(RESPONSE_SECONDS * rate)
    room = np.pad(room, (round(LEAD_IN_SECONDS * rate), 0))[:length]
    clean = signal.fftconvolve(sweep, np.pad(room, (0, length - room.size)))
    noise_rms = comparison.rms(clean[: sweep.size]) * 10 ** (NOISE_DB / 20)
    takes = []
    for sound in disturbances:
        recording = clean + rng.normal(0, noise_rms, clean.size)
        comparison.add_disturbance(
            recording,
            comparison.loudest_second(sound, rate),
            rng.integers(sweep.size),
            np.abs(clean).max(),
        )
        takes.append(comparison.divide(recording, sweep, length))
    return comparison.divide(clean, sweep, room.size), np.array(takes)


def median_in_time_and_frequency(takes: np.ndarray, rate: int) -> np.ndarray:
    """Take the median of the short-time spectra's real and imaginary parts."""
    hop = round(FRAME_SECONDS * rate / 2)
    window = signal.windows.hann(2 * hop, sym=False)
    transform = signal.ShortTimeFFT(window, hop, rate)
    spectra = transform.stft(takes)
    median = np.median(spectra.real, 0) + 1j * np.median(spectra.imag, 0)
    return transform.istft(median, k1=takes.shape[-1])


def combined(takes: np.ndarray, rate: int) -> np.ndarray:
    """Join the takes with this package."""
    return rf.combine([pf.Signal(take, rate) for take in takes]).time[0]


METHODS = {
    "One take": lambda takes, _: takes[0],
    "Mean": lambda takes, _: takes.mean(axis=0),
    "Median in time and frequency": median_in_time_and_frequency,
    "combine": combined,
}


def scores(
    estimate: np.ndarray, truth: np.ndarray, rate: int
) -> tuple[float, float]:
    """Return the error of the waveform, and of the denoised decay curves."""
    difference = estimate - np.pad(truth, (0, estimate.size - truth.size))
    waveform = 10 * np.log10(np.sum(difference**2) / np.sum(truth**2))
    restored = comparison.quietly(rf.denoise, estimate, rate)
    return waveform, comparison.curve_error(restored, truth, rate)


def main() -> None:
    """Print the mean and the worst score of each method."""
    options = comparison.make_parser(
        __doc__,
        responses="responses",
        disturbances="doors, voices and the like",
    ).parse_args()
    rate, rng = options.rate, np.random.default_rng(0)
    sounds = comparison.read_sounds(options.disturbances, rate)
    results = []
    for room in comparison.read_rooms(options):
        chosen = np.resize(rng.permutation(len(sounds)), N_TAKES)
        truth, takes = measure(room[0], [sounds[i] for i in chosen], rate, rng)
        results.append(
            [scores(f(takes, rate), truth, rate) for f in METHODS.values()]
        )
    rows = [[f"Method ({len(results)} rooms)", "Waveform", "Decay curves"]]
    for name, errors in zip(METHODS, np.moveaxis(results, 0, 2), strict=True):
        rows.append([name, *map(comparison.mean_and_worst, errors)])
    comparison.show("Error in dB: mean (worst)", rows, options.output, "takes")


if __name__ == "__main__":
    main()
