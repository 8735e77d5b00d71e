"""Bury measurements with several channels in noise, and restore them.

These responses may have a noise floor of their own. Their first two channels
are compared with the restored ones only where they stand well above it.
"""

import comparison
import numpy as np
import pyfar as pf

import pyfar_rirflow as rf

SNR = 30  # of pink noise, re the 50 ms after the onset
FRAME_SECONDS = 0.1
CLEAR_DB = 10  # a compared frame lies this far above the file's own floor
DEEPEST_DB = 20  # and from 0 to this far under the added noise
METHODS = {
    "TruncShape": (rf.baselines.truncshape, {"bands": True}),
    "denoise, each channel alone": (rf.denoise, {"joint_axis": None}),
    "denoise": (rf.denoise, {}),
}


def frames(pair: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the level in dB and the correlation, each (octave, frame)."""
    size = round(FRAME_SECONDS * rate)
    bands = np.array([comparison.octaves(channel, rate) for channel in pair])
    count = bands.shape[-1] // size
    cut = bands[..., : count * size].reshape(2, -1, count, size)
    powers = np.mean(cut**2, axis=-1) + 1e-100
    correlation = np.mean(cut[0] * cut[1], -1) / np.sqrt(powers.prod(axis=0))
    return 10 * np.log10(powers.mean(axis=0)), correlation


def errors(pair: np.ndarray, rate: int, seed: int) -> list[list[float]]:
    """Return each method's error of level and of correlation."""
    loud = np.abs(pair).max(axis=0)
    onset = np.argmax(loud > loud.max() / 10)
    pair = pair[:, max(onset - rate // 200, 0) : np.flatnonzero(loud)[-1]]
    noisy = rf.synthetic.add_noise(
        pf.Signal(pair, rate), SNR, color="pink", seed=seed
    ).time
    level, correlation = frames(pair, rate)
    added = np.median(frames(noisy - pair, rate)[0], axis=1, keepdims=True)
    own_floor = np.percentile(level, 20, axis=1, keepdims=True)
    buried = (level < added) & (level > added - DEEPEST_DB)
    buried &= level > own_floor + CLEAR_DB
    if not buried.any():
        raise SystemExit("A response has too much noise of its own.")
    found = []
    for function, options in METHODS.values():
        restored = comparison.quietly(function, noisy, rate, **options)
        new_level, new_correlation = frames(restored, rate)
        distance = np.abs(new_level - level)[buried]
        # One frame's correlation is mostly chance, so average each octave.
        change = np.sum((new_correlation - correlation) * buried, axis=1)
        found.append(
            [
                np.minimum(distance, comparison.LARGEST_ERROR_DB).mean(),
                np.abs(change).sum() / buried.sum(),
            ]
        )
    return found


def main() -> None:
    """Print the mean and the worst score of each method."""
    options = comparison.make_parser(
        __doc__, responses="responses with at least two channels"
    ).parse_args()
    pairs = [x[:2] for x in comparison.read_rooms(options) if len(x) > 1]
    if not pairs:
        raise SystemExit("None of the responses has two channels.")
    results = [errors(x, options.rate, i) for i, x in enumerate(pairs)]
    rows = [[f"Method ({len(pairs)} rooms)", "Level in dB", "Correlation"]]
    for name, (levels, correlations) in zip(
        METHODS, np.moveaxis(results, 0, 2), strict=True
    ):
        rows.append(
            [
                name,
                comparison.mean_and_worst(levels),
                comparison.mean_and_worst(correlations, digits=2),
            ]
        )
    title = "Error of the buried part: mean (worst)"
    comparison.show(title, rows, options.output, "channels")


if __name__ == "__main__":
    main()
