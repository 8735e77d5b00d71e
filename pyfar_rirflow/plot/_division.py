"""The "before" of a deconvolution: plain spectral division."""

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._checks import check_same_rate, time_data
from pyfar_rirflow._deconvolve.excitation import Excitation, without_idle_side
from pyfar_rirflow._dsp.delay import find_delay
from pyfar_rirflow._dsp.octaves import band_taper
from pyfar_rirflow._result.summary import Summary


def plain_division(
    recording: pf.Signal,
    excitation: pf.Signal,
    restored: pf.Signal,
    summary: Summary,
) -> pf.Signal:
    """Divide the recording as it is, with all its faults, by the excitation.

    The result has the channels, the length and the band of ``restored``, so
    that the two differ only by what the restoration did.
    """
    recordings = time_data(recording, "measured")
    excitations = time_data(excitation, "excitation", min_seconds=0)
    check_same_rate(recording, excitation, "measured", "excitation")
    excitations = without_idle_side(excitations)
    try:
        recordings, excitations = (
            np.broadcast_to(x, (*restored.cshape, x.shape[-1]))
            for x in (recordings, excitations)
        )
    except ValueError:
        raise ValueError(
            "measured and excitation do not have the channels of restored. "
            "Pass the signals that were deconvolved."
        ) from None
    rate, n_samples = recording.sampling_rate, restored.n_samples
    low = np.fmin.reduce(summary.passbands[0], initial=rate)
    high = np.fmax.reduce(summary.passbands[1], initial=1)
    wanted = time_data(restored, "restored", min_seconds=0)
    divided, start = np.zeros(wanted.shape), None
    n_lags = max(recordings.shape[-1], n_samples)
    for channel in np.ndindex(restored.cshape):
        if not (wanted[channel].any() and excitations[channel].any()):
            continue
        known = Excitation(excitations[channel], rate, n_lags, n_lags, None)
        taper = band_taper(fft.rfftfreq(known.n_fft, 1 / rate), low, high)
        spectrum = taper * fft.rfft(known.divide(recordings[channel]))
        lags = fft.irfft(spectrum, known.n_fft)
        if start is None:
            # A recorder that started late has put the response before zero.
            n_early = excitations.shape[-1]
            delay, _ = find_delay(np.roll(lags, n_early), wanted[channel])
            start = min(round(delay) - n_early, 0)
        divided[channel] = np.roll(lags, -start)[:n_samples]
    return pf.Signal(divided, rate)
