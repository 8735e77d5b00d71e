"""Change the sampling rate of a signal, and keep its other properties."""

from typing import Literal

import pyfar as pf


def resample(
    signal: pf.Signal,
    sampling_rate: float,
    match_amplitude: Literal["time", "freq"],
) -> pf.Signal:
    """Return the signal at a sampling rate in Hz.

    ``match_amplitude`` tells what keeps its level: the waveform ("time"), or
    the frequency response ("freq").
    """
    if sampling_rate == signal.sampling_rate:
        return signal
    # pyfar warns of rates that are not a multiple of 10 Hz, such as 11025 Hz.
    # Only the ratio of the rates counts, so both are multiplied by ten.
    tenfold = pf.Signal(signal.time, 10 * signal.sampling_rate)
    resampled = pf.dsp.resample(tenfold, 10 * sampling_rate, match_amplitude)
    return pf.Signal(
        resampled.time,
        sampling_rate,
        fft_norm=signal.fft_norm,
        comment=signal.comment,
    )
