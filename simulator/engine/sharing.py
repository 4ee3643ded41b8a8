"""Shares a market's gain so that nobody is worse off than under the design that it could keep."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederlab.agents.accounts.ledger import CONSUMERS, SUPPLIER
from feederlab.core.arrays import Floats
from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.engine.agent_model import AgentModel
from feederlab.results.summary import Sharing
from feederlab.results.welfare import real_costs
from feederlab.results.winners import HALF_A_CENT

GAIN_SHARING = "gain sharing"


class OutsideOption(NamedTuple):
    """The same scenario under a design without a market: each consumer's cost, and the system's."""

    design: str
    total_cost: Floats
    system_cost: float


def share_gains(model: AgentModel, outside: OutsideOption) -> Sharing:
    """Book the transfers, once the last scored step has been recorded.

    Each loser is made whole. The winners and the supplier pay for that with one share of their
    gains, and the supplier pays whatever those do not cover.
    """
    gain_eur = outside.total_cost - model.home_costs.total_cost(model.ledger, model.billing.meters)
    losses_eur = np.maximum(-gain_eur, 0.0)
    wins_eur = np.maximum(gain_eur, 0.0)
    system_gain_eur = outside.system_cost - sum(real_costs(model, model.scored).values())
    others_gain_eur = max(system_gain_eur - float(gain_eur.sum()), 0.0)
    owed_eur = float(losses_eur.sum())
    pool_eur = float(wins_eur.sum()) + others_gain_eur
    levy = min(owed_eur / pool_eur, 1.0) if pool_eur else 0.0
    paid_eur = losses_eur - levy * wins_eur
    model.ledger.book(model.scored[-1], SUPPLIER, CONSUMERS, GAIN_SHARING, 0.0, paid_eur)
    return {
        "against": outside.design,
        "compensated": int((losses_eur > HALF_A_CENT).sum()),
        "compensation_eur": owed_eur,
        "subsidy_eur": max(owed_eur - pool_eur, 0.0),
    }


def sharing_notes(sharing: Sharing) -> Iterator[Note]:
    """Yield what the promise that nobody loses rests on."""
    yield Note.assumed(
        "gains-shared",
        "Homes take part in a market of their own free will: they have a dynamic tariff, and each "
        f"is paid what it would lose against {sharing['against']}. That takes a perfect baseline, "
        "which a real market does not have.",
    )
    if sharing["subsidy_eur"] > HALF_A_CENT:
        yield Note.info(
            "sharing-subsidised",
            f"The gains do not cover the losses against {sharing['against']}, so the supplier "
            f"adds {sharing['subsidy_eur']:,.2f} {currency()}.",
        )
