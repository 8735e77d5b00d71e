"""Plain spectral division, which plots show beside a deconvolution.

The response is H = Y / X, for the spectra Y of the recording and X of the
excitation, within the excited band. No fault is corrected, and no noise is
removed.
"""

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._checks import check_same_rate, time_data
from pyfar_rirflow._deconvolve.excitation import Excitation, without_idle_side
from pyfar_rirflow._dsp.delay import find_delay
from pyfar_rirflow._dsp.octaves import band_taper
from pyfar_rirflow._result.summary import Summary


def division_and_result(
    recording: pf.Signal,
    excitation: pf.Signal,
    restored: pf.Signal,
    summary: Summary,
) -> tuple[pf.Signal, pf.Signal, int]:
    """Return the plain division, the result, and the second they start at.

    Only the excerpt that was deconvolved is divided. The whole seconds of a
    long delay are left out of both signals, since they would fill the plot.
    """
    excerpt = summary.excerpt
    if excerpt is None:
        plain = plain_division(recording, excitation, restored, summary)
        return plain, restored, 0
    rate = restored.sampling_rate
    recordings = time_data(recording, "measured")
    excitations = time_data(excitation, "excitation", min_seconds=0)
    check_same_rate(recording, excitation, "measured", "excitation")
    responses = time_data(restored, "restored", min_seconds=0)
    responses = responses.reshape(-1, restored.n_samples)
    # A response that comes after the requested length leaves only zeros.
    sounding = np.flatnonzero(responses.any(axis=1))
    if not sounding.size:
        return restored, restored, 0
    delays = summary.delays[sounding]
    n_lags = restored.n_samples - delays.max()
    undelayed = np.zeros((len(responses), n_lags))
    for channel, delay in zip(sounding, delays, strict=True):
        undelayed[channel] = responses[channel, delay : delay + n_lags]
    division = plain_division(
        pf.Signal(excerpt.of_recording(recordings), recording.sampling_rate),
        pf.Signal(excerpt.of_excitation(excitations), recording.sampling_rate),
        pf.Signal(undelayed.reshape(*restored.cshape, -1), rate),
        summary,
    )

    seconds = int(delays.min() // rate)
    n_hidden = int(seconds * rate)
    after = responses[:, n_hidden:]
    before = np.zeros(after.shape)
    divided = division.time.reshape(undelayed.shape)
    for channel, delay in zip(sounding, delays - n_hidden, strict=True):
        before[channel, delay : delay + n_lags] = divided[channel]
    return (
        pf.Signal(before.reshape(*restored.cshape, -1), rate),
        pf.Signal(after.reshape(*restored.cshape, -1), rate),
        seconds,
    )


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
    cshape = restored.cshape
    n_recorded = recordings.shape[-1]
    n_played = excitations.shape[-1]
    try:
        recordings = np.broadcast_to(recordings, (*cshape, n_recorded))
        excitations = np.broadcast_to(excitations, (*cshape, n_played))
    except ValueError:
        raise ValueError(
            "measured and excitation do not have the channels of restored. "
            "Pass the signals that were deconvolved."
        ) from None
    rate = recording.sampling_rate
    n_samples = restored.n_samples
    # The band in Hz covers all channels. Silent ones have NaN and are ignored.
    low = np.fmin.reduce(summary.passbands[0], initial=rate)
    high = np.fmax.reduce(summary.passbands[1], initial=1)
    responses = time_data(restored, "restored", min_seconds=0)
    divided = np.zeros(responses.shape)
    start = None
    n_lags = max(n_recorded, n_samples)
    for channel in np.ndindex(cshape):
        if not (responses[channel].any() and excitations[channel].any()):
            continue
        known = Excitation(excitations[channel], rate, n_lags, n_lags, None)
        taper = band_taper(fft.rfftfreq(known.n_fft, 1 / rate), low, high)
        spectrum = taper * fft.rfft(known.inverse_filter(recordings[channel]))
        lags = fft.irfft(spectrum, known.n_fft)
        if start is None:
            # A recorder that started late has put the response before zero.
            # All channels get one shift, which keeps the delays between them.
            delay, _ = find_delay(np.roll(lags, n_played), responses[channel])
            start = min(round(delay) - n_played, 0)
        divided[channel] = np.roll(lags, -start)[:n_samples]
    return pf.Signal(divided, rate)
