"""The settlement of a balance responsible party: its day-ahead purchase and its imbalance."""

from feederlab.agents.accounts.ledger import OUTSIDE, SUPPLIER, Ledger
from feederlab.agents.world.outcomes import World


def settle_energy(
    ledger: Ledger,
    world: World,
    step: int,
    party: str,
    bought_kw: float,
    metered_kw: float,
    penalty: float,
    traded_kw: float = 0.0,
) -> None:
    """Book a step of a party that buys a day ahead and sells on to the supplier at wholesale.

    Args:
        ledger: The books.
        world: For the prices.
        step: The step.
        party: Its account.
        bought_kw: Its purchase a day ahead.
        metered_kw: What its group really drew.
        penalty: The share by which imbalance is worse than the adjustment price.
        traded_kw: What it has bought since, which is booked elsewhere.
    """
    hours = world.clock.step_hours
    wholesale = float(world.series.wholesale[step])
    adjustment = world.adjustment_price(step)
    bought, metered = bought_kw * hours, metered_kw * hours
    short = metered - bought - traded_kw * hours
    imbalance = short * adjustment + abs(short * adjustment) * penalty
    ledger.book(step, party, OUTSIDE, "wholesale", bought, bought * wholesale)
    ledger.book(step, party, OUTSIDE, "imbalance", short, imbalance)
    ledger.book(step, SUPPLIER, party, "metered energy", metered, metered * wholesale)
