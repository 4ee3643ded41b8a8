"""What some agents have paid and borne so far, while a run is still going."""

from collections.abc import Sequence

import numpy as np

from feederlab.agents.devices.ev import Evs
from feederlab.core.arrays import Bools
from feederlab.engine.agent_model import AgentModel


class RunningCost:
    """The cost of some consumers and accounts together. Make it before the first step."""

    def __init__(self, model: AgentModel, consumers: Bools, accounts: Sequence[str] = ()) -> None:
        self._model, self._consumers, self._accounts, self._last = model, consumers, accounts, 0.0
        model.billing.itemise()
        model.ledger.keep_running_totals()
        model.home_costs.count_all_steps()

    def added(self, with_standing: bool = True) -> float:
        """Return the cost since it was last asked: net payments, lost service and wear.

        Unless `with_standing`, that leaves out what is charged for a whole billing period.
        """
        model, own = self._model, self._consumers
        total = model.home_costs.so_far(own) + float(model.ledger.paid @ own)
        total -= 0.0 if with_standing else float(np.sum(model.billing.paid_at_close * own))
        total -= sum(model.ledger.received[name] for name in self._accounts)
        if isinstance(evs := model.fleet.groups.get("ev"), Evs):
            total += float(evs.unserved_kwh @ own[evs.owner]) * model.settings.prices.ev_unserved
        added, self._last = total - self._last, total
        return added
