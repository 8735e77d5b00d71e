"""The measures of energy, of space and of speech."""

import numpy as np
import pyfar as pf
import pyrato

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.draws import Draws
from pyfar_rirflow._parameters.filters import Response

EARLY_SECONDS = 0.08  # of IACC and of the lateral fraction (ISO 3382-1)
# The direct sound lasts this long (Eaton et al., the ACE challenge, 2016).
DIRECT_SECONDS = 0.0025
_LATERAL_FROM_SECONDS = 0.005
_LONGEST_LAG_SECONDS = 0.001
# The octaves and modulation frequencies of IEC 60268-16.
SPEECH_OCTAVES = 125, 250, 500, 1000, 2000, 4000, 8000
_MODULATION_HZ = 0.63, 0.8, 1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8, 10, 12.5
# Its weights of the octaves for a male voice, and of neighbouring octaves.
_WEIGHTS = 0.085, 0.127, 0.230, 0.233, 0.309, 0.224, 0.173
_REDUNDANCIES = 0.085, 0.078, 0.065, 0.011, 0.047, 0.095
_SNR_LIMIT_DB = 15


def clarity_and_definition(draws: Draws) -> dict[str, Array]:
    """Return C50, C80 and D50."""
    at_50, at_80 = (
        _curve({0: draws.energy(0, limit), limit: draws.energy(limit)})
        for limit in (0.05, 0.08)
    )
    return {
        "C50": pyrato.parameters.clarity(at_50, 50),
        "C80": pyrato.parameters.clarity(at_80, 80),
        "D50": pyrato.parameters.definition(at_50, 50),
    }


def direct_to_reverberant_ratio(draws: Draws) -> Array:
    """Return the DRR in dB."""
    direct, rest = (
        draws.energy(0, DIRECT_SECONDS),
        draws.energy(DIRECT_SECONDS),
    )
    return np.asarray(10 * np.log10(direct / rest))


def centre_time(draws: Draws) -> Array:
    """Return Ts, without the part that is the filter's own."""
    curves = draws.decay_curves
    from_start = pyrato.parameters.center_time(
        pf.TimeData(curves.time, curves.times - curves.times[0])
    )
    # Filtering in reversed time has made everything earlier.
    return np.asarray(curves.times[0] + from_start + draws.mean.advance)


def strength(draws: Draws, free_field_energy: Array) -> Array:
    """Return G, given the energy per band at 10 m in the free field."""
    return np.asarray(10 * np.log10(draws.energy() / free_field_energy))


def lateral_fraction(omni: Response, figure_of_eight: Response) -> Array:
    """Return the early lateral energy fraction."""
    start, stop = _LATERAL_FROM_SECONDS, EARLY_SECONDS
    early = omni.energy(0, stop)
    lateral, none = figure_of_eight.energy(start, stop), 0 * early
    return np.asarray(
        pyrato.parameters.early_lateral_energy_fraction(
            _curve({0: early, stop: none}),
            _curve({0: none, start: lateral, stop: none}),
        )
    )


def interaural_correlations(
    left: Response, right: Response
) -> dict[str, Array]:
    """Return the early and the late IACC."""
    return {
        "IACC_early": _correlation(left, right, 0, EARLY_SECONDS),
        "IACC_late": _correlation(left, right, EARLY_SECONDS, np.inf),
    }


def _correlation(
    left: Response, right: Response, start: float, stop: float
) -> Array:
    bands = left.bands
    pair = np.array([ear.part(start, stop) for ear in (left, right)])
    lag = round(_LONGEST_LAG_SECONDS * bands.sampling_rate)
    peaks = np.abs(bands.correlations(pair, lag)).max(axis=1)
    left_rms, right_rms = (np.sqrt(bands.energies(ear)) for ear in pair)
    return np.asarray(peaks / (left_rms * right_rms))


def speech_transmission_index(octaves: Draws) -> Array:
    """Return the STI of the room alone, without noise and masking.

    After IEC 60268-16, annex A: the modulation transfer m of each octave is
    read as an SNR of 10 lg(m / (1 - m)), which is limited and averaged.
    """
    curves = octaves.decay_curves
    is_speech = np.isin(octaves.mean.bands.centres, SPEECH_OCTAVES)
    if is_speech.sum() < len(SPEECH_OCTAVES):
        return np.full(len(curves.time), np.nan)
    # pyrato's public function takes a second for each draw.
    shares = -np.diff(curves.time[:, is_speech])
    middles = (curves.times[1:] + curves.times[:-1]) / 2
    transfer = np.abs(
        shares @ np.exp(2j * np.pi * np.outer(middles, _MODULATION_HZ))
    )
    snr_db = 10 * np.log10(transfer / np.maximum(1 - transfer, 0))
    indices = (np.clip(snr_db / _SNR_LIMIT_DB, -1, 1).mean(axis=-1) + 1) / 2
    shared = np.sqrt(indices[:, :-1] * indices[:, 1:])
    return np.asarray(
        np.minimum(indices @ _WEIGHTS - shared @ _REDUNDANCIES, 1)
    )


def _curve(energies: dict[float, Array]) -> pf.TimeData:
    """Return the decay curve of parts, which are given by their starts."""
    parts = pf.TimeData(np.stack(list(energies.values()), -1), list(energies))
    return pyrato.edc.schroeder_integration(parts, is_energy=True)
