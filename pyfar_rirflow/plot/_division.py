"""The "before" of a deconvolution: plain spectral division."""

import numpy as np
import pyfar as pf
from scipy import fft

from pyfar_rirflow._api.checks import check_same_rate, time_data
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import band_taper
from pyfar_rirflow._fast.summary import Summary

# Keeps zeros of the excitation's spectrum from dividing. An exponential sweep
# over the audible range spans 30 dB, so it is not affected.
_REGULARISATION = 10 ** (-60 / 10)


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
    heard = time_data(recording, "measured")
    played = time_data(excitation, "excitation", min_seconds=0)
    check_same_rate(recording, excitation, "measured", "excitation")
    is_played = np.asarray(played.any(axis=-1))
    if is_played.sum() == 1:  # also a stereo file with a silent side
        played = played[is_played][0]
    try:
        heard, played = (
            np.broadcast_to(x, (*restored.cshape, x.shape[-1]))
            for x in (heard, played)
        )
    except ValueError:
        raise ValueError(
            "measured and excitation do not have the channels of restored. "
            "Pass the signals that were deconvolved."
        ) from None
    rate, n_samples = recording.sampling_rate, restored.n_samples
    n_fft = fft.next_fast_len(
        max(heard.shape[-1], n_samples) + played.shape[-1], real=True
    )
    low = np.fmin.reduce(summary.passbands[0], initial=rate)
    high = np.fmax.reduce(summary.passbands[1], initial=1)
    taper = band_taper(fft.rfftfreq(n_fft, 1 / rate), low, high)
    wanted = time_data(restored, "restored", min_seconds=0)
    divided, start = np.zeros(wanted.shape), None
    for channel in np.ndindex(restored.cshape):
        if not (wanted[channel].any() and played[channel].any()):
            continue
        spectrum = fft.rfft(played[channel], n_fft)
        power = np.abs(spectrum) ** 2
        quotient = fft.rfft(heard[channel], n_fft) * taper * spectrum.conj()
        quotient /= power + _REGULARISATION * power.max()
        if start is None:
            start = _start(quotient, wanted[channel], n_fft, played.shape[-1])
        divided[channel] = np.roll(fft.irfft(quotient, n_fft), -start)[
            :n_samples
        ]
    return pf.Signal(divided, rate)


def _start(quotient: Array, restored: Array, n_fft: int, n_played: int) -> int:
    """Return 0, or the negative lag of a recorder that started late."""
    match = fft.irfft(quotient * fft.rfft(restored, n_fft).conj(), n_fft)
    lag = int(match.argmax()) - n_fft
    return lag if lag > -n_played else 0
