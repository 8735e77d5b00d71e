"""The settings of ``method="paper"``."""

from dataclasses import dataclass
from numbers import Integral

from pyfar_rirflow._checks import number_in, positive_number, rising_pair


@dataclass(frozen=True, kw_only=True)
class Paper:
    """Settings of the published algorithm [#]_, to pass as ``method``.

    ``method="paper"`` stands for ``method=Paper()``.

    Parameters
    ----------
    steps : int, optional
        The number of flow steps, at least 2. The result keeps a floor of
        about ``(pi / steps)**2 / 4`` of its peak: -112 dB at the default of
        1000, but -72 dB at 100, which is too high for T30.
    gamma : float, optional
        The weight of the random part of each refinement, from 0 (none) to 1
        (posterior sampling). The default is 0.9.
    frequency_range : tuple of float, optional
        The lowest and the highest octave band of the prior, in Hz. These two
        extend to 0 Hz and to half the sampling rate, and bands that do not
        fit are left out. The default is ``(125, 16000)``, which at 8 kHz
        gives the paper's five bands.
    reverberation_time_range : tuple of float, optional
        The shortest and longest reverberation time that the prior admits, in
        seconds. The default is ``(0.1, 3.0)``.
    zeta : float, optional
        The sharpness of the smooth clip in ``deconvolve_clipped``: its
        corners are ``1 / zeta`` of the recording's peak wide. The default is
        1000.
    laplace_scale : float, optional
        The scale *b* of the Laplacian noise in ``deconvolve_robust``, in the
        units of the recording. By default it is estimated.

    References
    ----------
    .. [#] K. Y. Lee, N. Meyer-Kahlen, S. J. Schlecht and V. Välimäki,
           "Solving Room Impulse Response Inverse Problems Using Flow Matching
           with Analytic Wiener Denoiser," arXiv:2602.00652, 2026.

    Examples
    --------
    Admit the long decay of a church.

    >>> import pyfar_rirflow as rf
    >>> method = rf.Paper(reverberation_time_range=(0.5, 10))
    >>> method.steps
    1000
    """

    steps: int = 1000
    gamma: float = 0.9
    frequency_range: tuple[float, float] = (125.0, 16000.0)
    reverberation_time_range: tuple[float, float] = (0.1, 3.0)
    zeta: float = 1000.0
    laplace_scale: float | None = None

    def __post_init__(self) -> None:
        """Check the values, and store them as plain, hashable numbers."""
        steps: object = self.steps
        if not isinstance(steps, Integral):
            raise TypeError(f"steps must be an integer, not {steps!r}.")
        checked = {
            "steps": int(number_in(steps, "steps", 2, 1e6)),
            "gamma": number_in(self.gamma, "gamma", 0, 1),
            "frequency_range": rising_pair(
                self.frequency_range, "frequency_range", 10, 1e6
            ),
            "reverberation_time_range": rising_pair(
                self.reverberation_time_range,
                "reverberation_time_range",
                0.01,
                100,
            ),
            "zeta": number_in(self.zeta, "zeta", 1, 1e9),
        }
        if self.laplace_scale is not None:
            checked["laplace_scale"] = positive_number(
                self.laplace_scale, "laplace_scale"
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)
