"""An aggregator of one's own, which takes the place of every aggregator under FLMP."""

from dataclasses import replace

import feederlab
from feederlab.agents.messages import PriceSignal


@feederlab.register("night-surcharge")
class NightSurcharge(feederlab.Aggregator):
    """FLMP, with aggregators that add 3 cents to the prices they pass on before 06:00."""

    def relay(self, signal: PriceSignal) -> PriceSignal:
        is_night = self.model.clock.local_hours()[self.model.steps_done] < 6
        return replace(signal, prices=signal.prices + 0.03 * is_night)
