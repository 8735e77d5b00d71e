"""Change the sampling rate."""

from typing import Literal

import pyfar as pf


def resample(
    signal: pf.Signal,
    sampling_rate: float,
    match_amplitude: Literal["time", "freq"],
) -> pf.Signal:
    """Keep the waveform ("time"), or the frequency response ("freq")."""
    if sampling_rate == signal.sampling_rate:
        return signal
    # Only the ratio counts, and pyfar warns of rates such as 11025 Hz.
    tenfold = pf.Signal(signal.time, 10 * signal.sampling_rate)
    resampled = pf.dsp.resample(tenfold, 10 * sampling_rate, match_amplitude)
    return pf.Signal(
        resampled.time,
        sampling_rate,
        fft_norm=signal.fft_norm,
        comment=signal.comment,
    )
