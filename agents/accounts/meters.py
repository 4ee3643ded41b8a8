"""The consumers' meters: what each has drawn and fed in, and its peaks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederlab.core.arrays import Floats
from feederlab.core.blocks import each_block
from feederlab.core.clock import Clock
from feederlab.core.compiled import compiled
from feederlab.market.tariffs.peaks import PeakMeter
from feederlab.market.tariffs.terms import TariffTerms


class Reading(NamedTuple):
    """What each consumer has drawn and fed in during one step, and the sums over all of them."""

    drawn_kwh: Floats
    fed_kwh: Floats
    total_drawn_kwh: float
    total_fed_kwh: float


class Meters:
    """A meter for each consumer.

    Attributes:
        import_kwh: What each consumer has drawn in the scored steps.
        export_kwh: What each has fed in during those steps.
        quarter_peaks: The highest quarter-hours of the billing period, if a tariff charges them.
        daily_peaks: The highest hours of its three highest days, if a tariff has stepped charges.
    """

    def __init__(
        self, consumers: int, tariffs: Sequence[TariffTerms], clock: Clock, scored: range
    ) -> None:
        self._clock = clock
        self._scored = scored
        self.import_kwh = np.zeros(consumers)
        self.export_kwh = np.zeros(consumers)
        self._drawn_kwh = np.zeros(consumers)
        self._fed_kwh = np.zeros(consumers)
        has_peak_price = any(tariff.network.peak_price for tariff in tariffs)
        has_steps = any(tariff.network.steps for tariff in tariffs)
        self.quarter_peaks = PeakMeter(consumers, minutes=15) if has_peak_price else None
        self.daily_peaks = PeakMeter(consumers, minutes=60, days=3) if has_steps else None
        self._peak_meters = [meter for meter in (self.quarter_peaks, self.daily_peaks) if meter]

    def read(self, step: int, net_kw: Floats) -> Reading:
        """Split each consumer's net power into import and export, and add those to its totals.

        The next reading overwrites the arrays of this one.
        """
        hours = self._clock.step_hours
        is_scored = step in self._scored
        net_kw = np.asarray(net_kw)

        def read_block(block: slice) -> tuple[float, float]:
            readings = self._drawn_kwh[block], self._fed_kwh[block]
            totals = self.import_kwh[block], self.export_kwh[block]
            return _read(net_kw[block], hours, *readings, *totals, is_scored)

        drawn_by_block, fed_by_block = zip(*each_block(read_block, len(net_kw)), strict=True)
        for meter in self._peak_meters:
            meter.read(self._drawn_kwh / hours, self._clock.step_minutes)
            if step == self._clock.day_steps(self._clock.day_of(step))[-1]:
                meter.end_day()
        return Reading(self._drawn_kwh, self._fed_kwh, sum(drawn_by_block), sum(fed_by_block))

    def reset_peaks(self) -> None:
        """Begin a new billing period."""
        for meter in self._peak_meters:
            meter.reset()


@compiled
def _read(
    net_kw: Floats,
    hours: float,
    drawn_kwh: Floats,
    fed_kwh: Floats,
    import_kwh: Floats,
    export_kwh: Floats,
    is_scored: bool,
) -> tuple[float, float]:
    """Write each consumer's reading, add it to its totals, and return the sums over all."""
    all_drawn_kwh = all_fed_kwh = 0.0
    for consumer in range(len(drawn_kwh)):
        net_kwh = net_kw[consumer] * hours
        drawn_kwh[consumer] = drawn = max(net_kwh, 0.0)
        fed_kwh[consumer] = fed = drawn - net_kwh
        all_drawn_kwh += drawn
        all_fed_kwh += fed
        if is_scored:
            import_kwh[consumer] += drawn
            export_kwh[consumer] += fed
    return all_drawn_kwh, all_fed_kwh
