"""The early lateral energy fraction JLF of an ambisonic response.

ISO 3382-1 asks for a figure of eight with its null towards the source. For a
source at the azimuth phi, that is the mix

    Y cos(phi) - X sin(phi)

of the figures of eight that point to the front and to the left. phi is the
direction of the direct sound's intensity, (sum W X, sum W Y). So the values do
not depend on how the microphone was turned about the vertical.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters import formulas, status
from pyfar_rirflow._parameters.calibration import CALIBRATION, calibrated
from pyfar_rirflow._parameters.corrections import ChannelCorrections
from pyfar_rirflow._parameters.definitions import DRR_DIRECT_SECONDS
from pyfar_rirflow._parameters.evaluate import Evaluation, table_rows
from pyfar_rirflow._parameters.filters import Bands, FilteredResponse
from pyfar_rirflow._parameters.interval import interval_of
from pyfar_rirflow._parameters.table import Table
from pyfar_rirflow._result.result import Result
from pyfar_rirflow._threads import with_one_blas_thread

# The constants of this file are chosen by hand.
# Under this range, a few milliseconds hold no whole period. Over it, the
# capsules of a microphone are too far apart to make a figure of eight.
_DIRECTION_RANGE_HZ = (400, 4000)
# A direct sound has an azimuth if W and the horizontal components have this
# coherence. It is 1 for a plane wave.
_LEAST_DIRECT_COHERENCE = 0.5
# These components must also have this share of W's energy. A source with less
# stands over 70 degrees above or below the microphone.
_LEAST_HORIZONTAL_SHARE = 0.1
# A component with a smaller weight adds under 1 % of its energy to the figure
# of eight, so its status does not count.
_LEAST_COMPONENT_WEIGHT = 0.1


@dataclass(frozen=True)
class FirstOrderField:
    """The fitted components W, X, Y and perhaps Z of each position.

    Attributes
    ----------
    result
        It has the components on its last axis, in that order.
    corrections
        They are flat, and their gains convert to SN3D.
    """

    result: Result
    corrections: ChannelCorrections

    @cached_property
    def has_azimuth(self) -> Array:
        """Whether the direct sound has a clear direction, (position,)."""
        products = self._direct_products
        pressure = products[:, 0, 0]
        horizontal = products[:, 1, 1] + products[:, 2, 2]
        squared_intensity = products[:, 0, 1] ** 2 + products[:, 0, 2] ** 2
        least = _LEAST_DIRECT_COHERENCE * pressure * horizontal
        is_horizontal = horizontal > _LEAST_HORIZONTAL_SHARE * pressure
        return is_horizontal & (squared_intensity > least)

    @property
    def has_sound(self) -> Array:
        """Whether W is not silent, (position,)."""
        return self._direct_products[:, 0, 0] > 0

    @cached_property
    def excess_db(self) -> float:
        """The direct sound's level in all figures of eight, re that in W.

        It is 0 dB for a plane wave if the gains are right. This is the median
        over the positions that have an azimuth, and NaN if none has.
        """
        if not self.has_azimuth.any():
            return np.nan
        products = self._direct_products[self.has_azimuth]
        energies = products.diagonal(axis1=1, axis2=2)
        ratios = energies[:, 1:].sum(axis=1) / energies[:, 0]
        return float(10 * np.log10(np.median(ratios)))

    @with_one_blas_thread
    def lateral_table(
        self,
        bands: Bands,
        n_draws: int,
        rng: np.random.Generator,
        level: float,
    ) -> Table:
        """Return the rows of JLF, each under the first channel of a position.

        ``level`` is the probability of the intervals.
        """
        n_components = self.result.cshape[-1]
        evaluation = Evaluation(("JLF",), bands, self._onsets[::n_components])
        values = np.full((n_draws, *evaluation.shape), np.nan)
        for of_draw in values:
            of_draw[:, 0] = self._fractions(self.result.draw(rng), bands)
        interval = interval_of(values, level)
        judgement = self._judged(interval.median, bands)
        interval = calibrated(
            interval, evaluation.names, judgement.ranges, level, CALIBRATION
        )
        return table_rows(
            self.result.channel_names[::n_components],
            np.ones(evaluation.shape, bool),
            evaluation,
            interval,
            level,
            judgement,
            conventional=np.full(evaluation.shape, np.nan),
        )

    @cached_property
    def _onsets(self) -> Array:
        """The sample of the direct sound in a draw, (channel,)."""
        return np.nan_to_num(self.result.direct_lags).astype(int)

    def _positions(self, samples: Array) -> Iterator[tuple[Array, int]]:
        """Yield (component, sample) in SN3D, and W's onset, of each position.

        ``samples`` is one draw, (channel, sample).
        """
        n_components = self.result.cshape[-1]
        for first in range(0, len(samples), n_components):
            components, onsets = self.corrections.applied(
                samples, self._onsets, slice(first, first + n_components)
            )
            yield components, int(onsets[0])

    @cached_property
    def _direct_products(self) -> Array:
        """The direct sound's covariance, (position, component, component)."""
        rate = self.result.sampling_rate
        reach = round(DRR_DIRECT_SECONDS * rate)
        frequencies = fft.rfftfreq(2 * reach, 1 / rate)
        low, high = _DIRECTION_RANGE_HZ
        is_used = (frequencies >= low) & (frequencies <= high)
        products = []
        for components, onset in self._positions(self.result.mean()):
            direct = components[:, max(onset - reach, 0) : onset + reach]
            spectra = fft.rfft(direct, 2 * reach)[:, is_used]
            products.append((spectra @ spectra.conj().T).real)
        return np.array(products)

    @cached_property
    def _weights(self) -> Array:
        """The shares of X and Y in the figure of eight, (position, 2).

        Without an azimuth, the source is taken to be in front.
        """
        products = self._direct_products
        phi = np.arctan2(products[:, 0, 2], products[:, 0, 1])
        phi = np.where(self.has_azimuth, phi, 0)
        return np.column_stack([-np.sin(phi), np.cos(phi)])

    # A silent W has no energy. Its fraction becomes NaN.
    @np.errstate(divide="ignore", invalid="ignore")
    def _fractions(self, samples: Array, bands: Bands) -> Array:
        """Return JLF of one draw, (channel, sample), as (position, band)."""
        fractions = []
        positions = zip(self._positions(samples), self._weights, strict=True)
        for (components, onset), weights in positions:
            omni = FilteredResponse(components[0], onset, bands)
            eight = FilteredResponse(weights @ components[1:3], onset, bands)
            fractions.append(formulas.lateral_fraction(omni, eight))
        return np.where(np.isfinite(fractions), fractions, np.nan)

    def _judged(self, medians: Array, bands: Bands) -> status.Judgement:
        """Give each position the worst status of the components that it uses.

        ``medians`` and the result's arrays are (position, 1, band).
        """
        result = self.result
        n_components = result.cshape[-1]
        durations = (result.n_lags - self._onsets) / result.sampling_rate
        # D50 needs of one channel what JLF needs of each of its channels.
        of_channels = status.judge(
            ("D50",),
            medians.repeat(n_components, axis=0),
            status.BandRange(result.summary, bands, durations),
            result.summary.findings,
        )
        shape = (len(medians), n_components, bands.centres.size)
        is_used = np.zeros(shape, bool)
        is_used[:, 0] = True
        has_weight = np.abs(self._weights) >= _LEAST_COMPONENT_WEIGHT
        is_used[:, 1:3] = has_weight[..., None]
        ranges = np.where(is_used, of_channels.ranges.reshape(shape), np.inf)
        statuses = np.where(
            is_used, of_channels.statuses.reshape(shape), status.MEASURED
        )
        worst = statuses.argmax(axis=1, keepdims=True)
        causes = of_channels.causes.reshape(shape)
        return status.Judgement(
            ranges.min(axis=1, keepdims=True),
            statuses.max(axis=1, keepdims=True),
            np.take_along_axis(causes, worst, axis=1),
        )
