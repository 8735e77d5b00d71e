"""Settings of the default method."""

from dataclasses import dataclass

from pyfar_rirflow._core.numbers import rising_pair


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
        """Check the values, and store them as plain numbers."""
        name = "reverberation_time_range"
        limits = rising_pair(self.reverberation_time_range, name, 0.01, 100)
        object.__setattr__(self, name, limits)
        if self.max_slopes not in (1, 2):
            raise ValueError(
                f"max_slopes must be 1 or 2, not {self.max_slopes!r}."
            )
