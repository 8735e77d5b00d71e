"""Simulate faulty recordings of real rooms, and compare deconvolutions.

`deconvolve` is not told the fault. Its peers are a spectral division and what
pyrato and `denoise` make of that. The responses must have no noise floor of
their own.
"""

import time
from dataclasses import dataclass
from pathlib import Path

import comparison
import numpy as np
import pyfar as pf
from comparison import rms
from scipy import signal

import pyfar_rirflow as rf

CASES = (
    "no fault",
    "background noise",
    "door",
    "clipping",
    "door and clipping",
    "dropout",
    "two clocks",
    "noise excitation",
    "noise excitation and two clocks",
)
HISS_DB, BACKGROUND_DB = -40, -20  # re the RMS of the recorded excitation
DOOR_PEAK, CLIPPING_LEVEL = 0.5, 0.3  # of the clean recording's peak
DROPOUT_SECONDS, FLOOR_SECONDS = 0.02, 0.7
CLOCK_PERIOD = 20000  # the recorder takes one more sample in these: 50 ppm


@dataclass
class Scene:
    """A room, and the sounds that may disturb its measurement."""

    truth: np.ndarray
    noise: np.ndarray
    door: np.ndarray
    rate: int

    def record(
        self, case: str, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the recording and the excitation."""
        rate, played = self.rate, comparison.sweep(self.rate)
        if "noise excitation" in case:
            played = rng.normal(0, 0.2, played.size)
        room = np.pad(self.truth, (0, round(FLOOR_SECONDS * rate)))
        sound = signal.fftconvolve(played, room)
        level, peak = rms(sound[: played.size]), np.abs(sound).max()
        if "two clocks" in case:
            sound = on_a_faster_clock(sound)
        sound += rng.normal(0, level * 10 ** (HISS_DB / 20), sound.size)
        if "background" in case:
            noise = comparison.background(self.noise, sound.size, rate, rng)
            sound += level * 10 ** (BACKGROUND_DB / 20) * noise
        start = rng.integers(played.size // 4, played.size)
        if "door" in case:
            door = comparison.loudest_second(self.door, rate)
            comparison.add_disturbance(sound, door, start, DOOR_PEAK * peak)
        if "clipping" in case:
            sound = sound.clip(-CLIPPING_LEVEL * peak, CLIPPING_LEVEL * peak)
        if "dropout" in case:
            sound[start : start + round(DROPOUT_SECONDS * rate)] = 0
        return sound, played


def on_a_faster_clock(sound: np.ndarray) -> np.ndarray:
    """Resample as a recorder would whose clock runs fast."""
    periods = sound.size // CLOCK_PERIOD + 1
    padded = np.pad(sound, (0, periods * CLOCK_PERIOD - sound.size))
    return signal.resample(padded, padded.size + periods)[: sound.size]


def show_times(times: dict[str, list], folder: Path | None) -> None:
    """Print the seconds, which are pairs of the peer and `deconvolve`."""
    rows = [["Fault", "Division and denoise", "deconvolve"]]
    for case, pairs in times.items():
        medians, slow = np.percentile(pairs, [50, 90], axis=0)
        cells = map("{:.2f} ({:.2f})".format, medians, slow)
        rows.append([case.capitalize(), *cells])
    title = "Time in s: median (90th percentile)"
    comparison.show(title, rows, folder, "recordings_times")


def main() -> None:
    """Print the tables."""
    parser = comparison.make_parser(
        __doc__,
        responses="responses",
        noises="background noise",
        disturbances="doors, voices and the like",
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    rate, rooms = options.rate, comparison.read_rooms(options)
    noises = comparison.read_sounds(options.noises, rate)
    noises = noises[comparison.chosen_half(options)]
    doors = comparison.read_sounds(options.disturbances, rate)
    scores = comparison.Scores(rate)
    times = {case: [] for case in options.cases}
    for index, room in enumerate(rooms):
        truth = room[0]
        scene = Scene(
            truth, noises[index % len(noises)], doors[index % len(doors)], rate
        )
        for case in options.cases:
            rng = np.random.default_rng([index, CASES.index(case)])
            recording, played = scene.record(case, rng)
            length = recording.size - played.size + 1
            start = time.perf_counter()
            divided = comparison.divide(recording, played, length)
            denoised = comparison.quietly(rf.denoise, divided, rate)
            between = time.perf_counter()
            restored = comparison.quietly(
                rf.deconvolve,
                recording,
                rate,
                system_input=pf.Signal(played, rate),
            )
            times[case].append(
                (between - start, time.perf_counter() - between)
            )
            name = case.capitalize()
            scores.add_response(name, "Division alone", divided, truth)
            scores.add_conventional(name, divided, truth)
            scores.add_response(name, "denoise", denoised, truth)
            scores.add_response(name, "deconvolve", restored, truth)
    scores.show(f"Fault ({len(rooms)} rooms)", options.output, "recordings")
    show_times(times, options.output)


if __name__ == "__main__":
    main()
