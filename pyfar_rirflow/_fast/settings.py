"""Settings of the default method."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Fast:
    """Settings of ``method="fast"``; the defaults need no tuning.

    Parameters
    ----------
    reverberation_time_range : tuple of float
        The shortest and the longest decay time of a slope, in seconds.
    max_slopes : int
        1 allows one slope per band after the early part; 2 adds a second
        one in the bands where the measurement shows it.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 30, seed=2)
    >>> restored = rf.denoise(noisy, method=rf.Fast(max_slopes=1))
    """

    reverberation_time_range: tuple[float, float] = (0.03, 30.0)
    max_slopes: int = 2

    def __post_init__(self) -> None:
        try:
            shortest, longest = map(float, self.reverberation_time_range)
        except (TypeError, ValueError):
            shortest = longest = math.nan
        if not 0 < shortest < longest < math.inf:
            raise ValueError(
                "reverberation_time_range must be (shortest, longest) in "
                "seconds, positive and rising, not "
                f"{self.reverberation_time_range!r}."
            )
        object.__setattr__(
            self, "reverberation_time_range", (shortest, longest)
        )
        if self.max_slopes not in (1, 2):
            raise ValueError(
                f"max_slopes must be 1 or 2, not {self.max_slopes!r}."
            )
