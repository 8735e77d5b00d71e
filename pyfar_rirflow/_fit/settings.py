"""Settings of the default method."""

from dataclasses import dataclass
from typing import Literal

from pyfar_rirflow._checks import rising_pair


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
    sudden_sounds : "auto", "echo" or "disturbance"
        What a sudden sound in the tail is. An echo is kept, and a disturbance
        is removed. ``"auto"`` judges each, and warns where that stays open.
        After a deconvolution, it keeps all that stands far above the noise of
        the recording.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 30, seed=2)
    >>> restored = rf.denoise(noisy, method=rf.Fast(max_slopes=1))
    """

    reverberation_time_range: tuple[float, float] = (0.03, 30.0)
    max_slopes: int = 2
    sudden_sounds: Literal["auto", "echo", "disturbance"] = "auto"

    def __post_init__(self) -> None:
        """Check the values, and store them as plain numbers."""
        name = "reverberation_time_range"
        limits = rising_pair(self.reverberation_time_range, name, 0.01, 100)
        object.__setattr__(self, name, limits)
        if self.max_slopes not in (1, 2):
            raise ValueError(
                f"max_slopes must be 1 or 2, not {self.max_slopes!r}."
            )
        if self.sudden_sounds not in ("auto", "echo", "disturbance"):
            raise ValueError(
                'sudden_sounds must be "auto", "echo" or "disturbance", not '
                f"{self.sudden_sounds!r}."
            )
