"""What each consumer bears apart from its bill, so that two runs can be compared like for like."""

import numpy as np

from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.agents.dso import Validated
from feederlab.agents.fleet import Fleet
from feederlab.agents.supplier import PriceSettings
from feederlab.agents.world.tariffs import Tariffs
from feederlab.core.arrays import Floats
from feederlab.core.clock import Clock


class HomeCosts:
    """Adds up those costs over the scored steps. Its memory does not grow with the steps.

    Attributes:
        hardship: In EUR by consumer: cold, battery wear, and base load that was shed or given up.
    """

    def __init__(
        self, fleet: Fleet, tariffs: Tariffs, prices: PriceSettings, clock: Clock, scored: range
    ) -> None:
        self._fleet, self._tariffs, self._prices = fleet, tariffs, prices
        self._hours, self._scored = clock.step_hours, scored
        self._import_prices = tariffs.import_prices()
        self.hardship = np.zeros(len(fleet.population))
        self._first_kwh = self._last_kwh = self._stored_kwh()

    def record(self, step: int, validated: Validated, shed_kw: Floats | None) -> None:
        """Take a finished step, with each consumer's firm load that was shed."""
        if step == self._scored.start - 1:
            self._first_kwh = self._stored_kwh()
        if step not in self._scored:
            return
        groups, prices, hours = self._fleet.groups, self._prices, self._hours
        wanted_kw = self._fleet.envelopes["load"].natural_kw
        if validated.kw["load"] is not wanted_kw:
            lost_kw = 0.0 if shed_kw is None else shed_kw
            # Load that is given up is worth what it would have cost, and so saves nothing.
            forgone_kw = wanted_kw - validated.kw["load"] - lost_kw
            price = self._tariffs.each(self._import_prices[step])
            self.hardship += hours * (forgone_kw * price + lost_kw * prices.lost_load)
        if isinstance(pumps := groups.get("heat_pump"), HeatPumps):
            too_cold_k = np.maximum(pumps.spec.min_c - pumps.state, 0.0)
            self.hardship[pumps.owner] += hours * prices.discomfort * too_cold_k
        if "battery" in groups:
            wear = -hours * prices.battery_wear * np.minimum(validated.kw["battery"], 0.0)
            self.hardship[groups["battery"].owner] += wear
        if step == self._scored[-1]:
            self._last_kwh = self._stored_kwh()

    def carried_over(self) -> Floats:
        """Return the fall in each one's stored energy, at the mean of its import price."""
        price = self._import_prices[self._scored.start : self._scored.stop].mean(axis=0)
        return (self._first_kwh - self._last_kwh) * self._tariffs.each(price) + 0.0

    def _stored_kwh(self) -> Floats:
        groups = self._fleet.groups.items()
        return self._fleet.by_consumer(
            {n: np.asarray(g.stored_by_device()) for n, g in groups if not g.stateless}
        )
