"""The statistics of rooms and of background noise that the model assumes.

``examples/estimate_statistics.py`` estimates them from recordings, and prints
this table. They minimise the error of the restored decay curves, so they are
not the plain moments of the data: a spread also decides how much the blocks
that have it count in the fit. The manual's results name the recordings. The
four rows of the swells are still set by hand.
"""

from dataclasses import dataclass
from typing import Annotated

# Levels are natural logarithms of power, so one unit is 4.3 dB. A decay rate
# is a natural logarithm too, so 0.1 is about 10 %.
Mean = Annotated[float, "natural logarithm"]
Spread = Annotated[float, "standard deviation of a natural logarithm"]
Ratio = Annotated[float, "ratio"]
Seconds = Annotated[float, "s"]
Octaves = Annotated[float, "octaves"]


@dataclass(frozen=True)
class Statistics:
    """The table. The module that uses a group of rows has its formula."""

    # prior.py: the typical decay time of the main slope.
    decay_time_125_hz: Seconds = 0.566
    decay_time_1_khz: Seconds = 0.645
    decay_time_4_khz: Seconds = 0.508
    decay_time_8_khz: Seconds = 0.347
    decay_time_16_khz: Seconds = 0.208
    # prior.py: each parameter of a decay has a mean, a spread between rooms,
    # and a spread over frequency.
    rate_between_rooms: Spread = 0.525
    rate_over_frequency: Spread = 0.439
    level_mean: Mean = -1.97
    level_between_rooms: Spread = 0.84
    level_over_frequency: Spread = 1.34
    early_level_mean: Mean = 0.954
    early_level_between_rooms: Spread = 1.67
    early_level_over_frequency: Spread = 1.68
    faster_mean: Mean = 1.85
    faster_between_rooms: Spread = 0.503
    faster_over_frequency: Spread = 0.51
    slow_level_mean: Mean = -3.07
    slow_level_between_rooms: Spread = 1.56
    slow_level_over_frequency: Spread = 1.78
    slower_mean: Mean = 0.909
    slower_between_rooms: Spread = 0.302
    slower_over_frequency: Spread = 0.265
    # prior.py: the correlation over frequency.
    correlation_length: Octaves = 2.32
    rough_share: Ratio = 0.309
    single_band_share: Ratio = 0.133
    # slopes.py: whether a band has a slow slope.
    slow_odds: Ratio = 0.0608
    switch_length: Octaves = 7.19
    misfit_shared_by_bands: Ratio = 1.45
    # likelihood.py: the deviation of a room from its slopes.
    late_deviation: Spread = 0.369
    early_deviation: Spread = 1.56
    early_deviation_time: Seconds = 0.096
    deviation_per_height: Ratio = 0.0732
    reflections_mean: Mean = 0.982
    reflections_time: Seconds = 0.0429
    deviation_memory: Ratio = 0.371
    independent_deviation: Ratio = 0.976
    outlier_square: Ratio = 2.69
    # scatter.py: the changes of the noise level.
    short_swell_time: Seconds = 0.15
    short_swell_over_clatter: Ratio = 1.0
    long_swell_time: Seconds = 1.5
    long_swell_over_clatter: Ratio = 2.0
    drift_over_clatter: Ratio = 3.07
    largest_drift: Spread = 0.403
    bands_per_swell: Ratio = 6.55
    pooling_length: Octaves = 0.767
    standard_errors: Ratio = 0.843


STATISTICS = Statistics()
