"""Warnings for responses that the paper's prior cannot describe."""

import numpy as np

from pyfar_rirflow._dsp.octaves import FilterBank
from pyfar_rirflow._dsp.onset import find_onset
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message, warn
from pyfar_rirflow._paper.operators import Convolution
from pyfar_rirflow._paper.settings import Paper

_LATEST_ONSET = 0.05  # seconds


def warn_of_misfit(
    response: Array, sampling_rate: float, weights: Array, settings: Paper
) -> None:
    """Warn of a late onset, or of decay rates beyond the prior's grid.

    ``weights`` is the final posterior over the grid, (band, decay rate).
    """
    onset = find_onset(response, sampling_rate)[1] / sampling_rate
    shortest, longest = settings.reverberation_time_range
    at_ends = weights[:, [0, -1]].mean(axis=0)
    if onset > _LATEST_ONSET:
        warn(
            Message(
                "The response starts after {delay:.0f} ms, but the paper's "
                "prior decays from the first sample, so the restored decay "
                "may be too slow. Remove the delay, or use {fast_method}.",
                delay=1e3 * onset,
            )
        )
    elif shortest < longest and at_ends.max() > 0.5:
        warn(
            Message(
                "In most bands the decay is as {speed} as the prior admits "
                "({shortest:g} to {longest:g} s), so the restored decay may "
                "be wrong. Check that this is a room response and that the "
                "noise level is right, then {widen_paper}.",
                speed="fast" if at_ends[0] > at_ends[1] else "slow",
                shortest=shortest,
                longest=longest,
            )
        )


def warn_of_coverage(
    response: Array, convolution: Convolution, bank: FilterBank
) -> None:
    """Warn of bands that the prior had to make up."""
    power = np.abs(convolution.spectrum) ** 2
    shapes = bank.responses(bank.fft_length(0))
    bins = np.linspace(0, power.size - 1, shapes.shape[1]).astype(int)
    unexcited = shapes @ (power[bins] < 1e-5 * power.max()) > shapes.sum(1) / 2

    # A band is recorded from the time at which half of its energy has been
    # played.
    excited = np.cumsum(bank.split(convolution.excitation) ** 2, axis=1)
    n_recorded = convolution.n_output - np.argmax(
        excited >= excited[:, -1:] / 2, 1
    )
    energy = bank.split(response) ** 2
    late = np.arange(response.size) >= n_recorded[:, None]
    unheard = np.sum(energy, axis=1, where=late) > 1e-3 * energy.sum(axis=1)

    for bands, cause in (
        (unexcited, "The excitation hardly reaches"),
        (unheard & ~unexcited, "The recording stops before the decay ends in"),
    ):
        if bands.any():
            centres = ", ".join(f"{f:.0f}" for f in bank.centres[bands])
            warn(
                Message(
                    "{cause} the octaves at {centres} Hz. The paper's method "
                    "makes up what is missing, often far too loud. Use "
                    "{fast_method}.",
                    cause=cause,
                    centres=centres,
                )
            )
