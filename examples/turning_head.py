"""Restore the responses of a turning head as a set, and cross-fade them."""

import matplotlib.pyplot as plt
import numpy as np
import pyfar as pf
from scipy import fft

import pyfar_rirflow as rf

EAR_DELAY_SECONDS = 0.00035  # between an ear and the middle of the head
EAR_ANGLES = 1.4, -1.4  # in radians from the front


def turning_head(
    n_orientations: int, duration: float, rate: int, seed: int = 1
) -> pf.Signal:
    """Return what two ears hear of a diffuse room, (orientation, ear).

    The orientations divide a whole turn. A plane wave comes from each of them.
    """
    waves = rf.synthetic.room(
        0.5,
        duration=duration,
        sampling_rate=rate,
        n_channels=n_orientations,
        seed=seed,
    ).time
    # The direct sound comes from the front alone.
    direct = np.abs(waves[0]).argmax()
    waves[:, direct] = 0
    waves[0, direct] = np.sqrt(n_orientations)
    waves = fft.rfft2(waves / np.sqrt(n_orientations))
    n_samples = round(duration * rate)
    frequencies = fft.rfftfreq(n_samples, 1 / rate)
    angles = np.linspace(0, 2 * np.pi, n_orientations, endpoint=False)
    ears = []
    for ear_angle in EAR_ANGLES:
        facing = np.cos(angles - ear_angle)[:, None]
        lead = np.exp(2j * np.pi * frequencies * EAR_DELAY_SECONDS * facing)
        # Turning the head is a circular convolution over the angle.
        pattern = fft.fft((2 + facing) / 3 * lead, axis=0)
        ears.append(fft.irfft2(waves * pattern, (n_orientations, n_samples)))
    return pf.Signal(np.stack(ears, axis=1), rate)


def cross_faded_level(brirs: pf.Signal) -> np.ndarray:
    """Return the level in dB of the left bass tail as the head turns.

    There are eight steps from each orientation to the next.
    """
    bass = pf.dsp.filter.butterworth(brirs[:, 0], 4, (90, 350), "bandpass")
    tails = bass.time[:, (brirs.times > 0.3) & (brirs.times < 0.5)]
    share = np.arange(8)[:, None] / 8
    mixed = (1 - share) * tails[:-1, None] + share * tails[1:, None]
    return 10 * np.log10(np.mean(mixed**2, axis=-1)).ravel()


def main() -> None:
    """Draw a quarter of a turn, restored pair by pair and as one set."""
    true = turning_head(72, 0.6, 8000)[:19]
    measured = rf.synthetic.add_noise(true, 25, seed=2)
    responses = {
        "true": true,
        "pair by pair": rf.denoise(measured, seed=3),
        "as one set": rf.denoise(measured, joint_axis=(0, 1), seed=3),
    }
    with pf.plot.context():
        figure, ax = plt.subplots(figsize=(8, 3.2))
    print("Mean dip in the middle of a cross-fade")
    for name, brirs in responses.items():
        level = cross_faded_level(brirs)
        ax.plot(np.arange(level.size) * 5 / 8, level, label=name)
        print(f"{name}: {np.mean(level[::8] - level[4::8]):.1f} dB")
    ax.set(xlabel="Head orientation in degrees", ylabel="Bass tail in dB")
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.savefig("turning_head.png", bbox_inches="tight")


if __name__ == "__main__":
    main()
