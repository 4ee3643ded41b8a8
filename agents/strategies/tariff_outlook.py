"""What homes can know of their prices ahead."""

import numpy as np

from feederlab.agents.world.tariffs import Tariffs
from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.clock import Clock

# The day-ahead auction's prices for the next day are known from this clock hour on.
PUBLISHED_AT = 13


def rewards_planning(tariffs: Tariffs) -> Bools:
    """Mark the classes of tariff under which a home's bill depends on when it uses power."""
    varies = np.ptp(tariffs.import_prices(), axis=0) > 1e-12
    others = [
        bool(own.export != "fixed" or own.network.peak_price or own.network.steps)
        for own in tariffs.terms
    ]
    return np.asarray((varies | others) & tariffs.settings.homes_respond)


class TariffOutlook:
    """Prices by the clock are known for good, and wholesale prices once they are published."""

    def __init__(self, tariffs: Tariffs, clock: Clock) -> None:
        self._tariffs, self._clock = tariffs, clock
        self._import_prices, self._day = tariffs.import_prices(), 24 * 60 // clock.step_minutes
        minutes = np.array([clock.minutes_at(day, PUBLISHED_AT) for day in range(clock.days)])
        self._published = np.append(0, minutes // clock.step_minutes).astype(np.intp)

    def last_published(self, step: int) -> int:
        """Return the step in which prices were last published."""
        return int(self._published[self._published.searchsorted(step, side="right") - 1])

    def in_run(self, steps: Ints, end: int | None = None) -> Ints:
        """Return steps, with those from the run's end on put back by whole days."""
        beyond = np.maximum(steps - (end or self._clock.steps) + self._day, 0) // self._day
        return np.asarray(np.maximum(steps - beyond * self._day, 0))

    def ahead(self, now: int, steps: Ints, number: int) -> Floats:
        """Return a class's prices of export and import, (2, steps), as they are expected now.

        Wholesale prices that are not yet published are taken to repeat the last day that is.
        """
        tariffs, terms, clock = self._tariffs, self._tariffs.terms[number], self._clock
        days = min(int(self._published.searchsorted(now, side="right")), clock.days)
        own, known = self.in_run(steps), self.in_run(steps, int(clock.day_starts[days]))
        error = tariffs.wholesale[known] - tariffs.wholesale[own]
        follows = terms.energy in ("dynamic", "local")
        imported = self._import_prices[own, number] + follows * (1 + terms.vat) * error
        exported = tariffs.export[own, number] + (terms.export == "dynamic") * error
        if terms.export == "net":
            exported = np.full(len(steps), imported.mean())
        # A plan needs convex costs, so it never counts on more for export than import costs.
        return np.round([np.minimum(exported - terms.export_fee, imported), imported], 10)
