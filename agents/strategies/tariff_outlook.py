"""What homes can know of their prices ahead."""

import numpy as np

from feederlab.agents.accounts.tariffs import Tariffs
from feederlab.agents.world.publication import Publication, put_back
from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.clock import Clock

# Unless the scenario says otherwise, homes know the next day's prices from this clock hour on.
PUBLISHED_AT = 13


def rewards_planning(tariffs: Tariffs) -> Bools:
    """Mark the classes of tariff under which a home's bill depends on when it uses power."""
    varies = np.ptp(tariffs.import_prices(), axis=0) > 1e-12
    others = [
        bool(terms.export != "fixed" or terms.network.peak_price or terms.network.steps)
        for terms in tariffs.terms
    ]
    rewards = np.asarray(varies | others)
    return rewards & tariffs.settings.homes_respond if rewards.any() else rewards


class TariffOutlook:
    """Prices by the clock are known for good, and wholesale prices once they are published."""

    def __init__(self, tariffs: Tariffs, clock: Clock, surcharge: Floats | None = None) -> None:
        """With a `surcharge` on each step's net consumption, all homes plan, even if it is zero."""
        self._tariffs = tariffs
        self._surcharge = surcharge
        self._clock = clock
        self._import_prices = tariffs.import_prices()
        self.publication = tariffs.publication or Publication(clock, PUBLISHED_AT)

    def who_plans(self) -> Bools:
        """Mark the consumers who plan against these prices."""
        plans = rewards_planning(self._tariffs) | (self._surcharge is not None)
        return np.asarray(plans[self._tariffs.class_of])

    def in_run(self, steps: Ints) -> Ints:
        """Return steps, with those from the run's end on put back by whole days."""
        return put_back(self._clock, steps, self._clock.steps)

    def ahead(self, now: int, steps: Ints, number: int) -> Floats:
        """Return a class's prices of export and import, (2, steps), as they are expected now.

        Wholesale prices that are not yet published are taken to repeat the last day that is.
        """
        tariffs = self._tariffs
        terms = tariffs.terms[number]
        rows = self.in_run(steps)
        known = put_back(self._clock, steps, self.publication.known_until(now))
        error = tariffs.wholesale[known] - tariffs.wholesale[rows]
        follows = terms.energy in ("dynamic", "local")
        imported = self._import_prices[rows, number] + follows * (1 + terms.vat) * error
        exported = tariffs.export[rows, number] + (terms.export == "dynamic") * error
        if terms.export == "net":
            exported = np.full(len(steps), imported.mean())
        if self._surcharge is not None:
            imported = imported + self._surcharge[rows]
            exported = exported + self._surcharge[rows]
        # A plan needs convex costs, so it never counts on more for export than import costs.
        return np.round([np.minimum(exported - terms.export_fee, imported), imported], 10)
