"""What aggregators offer for a whole term: a share of base load, and blocks from heat pumps."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederlab.agents.aggregator import Aggregator
from feederlab.agents.fleet import Fleet
from feederlab.agents.strategies.commitments import Leg, Outlook
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.streams import stream
from feederlab.designs.contract.buyer import BLOCKS, TermNeed, greatest_request_kw, term_book
from feederlab.designs.contract.messages import TermOffer
from feederlab.designs.contract.settings import ContractSettings
from feederlab.market.contract.book import Book, Contract
from feederlab.market.flexibility import REDUCE, Resource

# The share of its rebound that each kind of block takes before the request, by heating ahead.
_SHARES_BEFORE = (0.0, 0.5, 1.0)


class TermOffers:
    """The offers that hold on every day of a term, by the forecast."""

    def __init__(
        self,
        world: World,
        fleet: Fleet,
        aggregators: Sequence[Aggregator],
        settings: ContractSettings,
        outlook: Outlook,
        window: tuple[Ints, Bools],
    ) -> None:
        """`window` has the outlook's rows, (days, periods), and marks the request's periods."""
        self._world, self._fleet, self._aggregators = world, fleet, aggregators
        self._settings, (rows, self._asked) = settings, window
        self._load_kw = settings.load_share * outlook.baseline_kw["load"][rows[:, self._asked]]
        self._load_kw = self._load_kw.min(axis=(0, 1))
        # For each kind of block, every heat pump's reduction: (kinds, periods, devices).
        self._thermal_kw = np.zeros((len(_SHARES_BEFORE), len(self._asked), 0))
        if "heat_pump" in fleet.groups:
            self._thermal_kw = np.array([self._shape(outlook, rows, own) for own in _SHARES_BEFORE])
        self._unit_kw = np.array([self._load_kw[own.devices["load"]].sum() for own in aggregators])
        pumps = (own.devices.get("heat_pump", slice(0)) for own in aggregators)
        self._block_kw = np.array([self._thermal_kw[..., own].sum(axis=-1) for own in pumps])

    def standard(self) -> Iterator[TermOffer]:
        """Yield each aggregator's offer of all that it has."""
        markups = self._fleet.markups[[own.customers.start for own in self._aggregators]]
        spread = stream(self._world.seed, "contract prices").uniform(-1, 1, len(markups))
        levels = (1 + self._settings.price_spread * spread) * markups
        for load_kw, block_kw, level in zip(self._unit_kw, self._block_kw, levels, strict=True):
            yield TermOffer(float(load_kw), block_kw.copy(), float(level))

    def most_kw(self) -> float:
        """Return the greatest request that the standard offers can meet."""
        return greatest_request_kw(list(self.standard()))

    def book(self, request_kw: float, room_kw: Floats, probability: float) -> Book:
        """Return the market of the standard offers for a `TermNeed` of these figures."""
        need, hours = TermNeed(request_kw, probability, room_kw), self._world.clock.step_hours
        return term_book(self._settings, self._asked, hours, need, list(self.standard()))

    def legs(self, contract: Contract) -> Iterator[tuple[int, Leg]]:
        """Yield each period with a device's part in a contract; `activation` is its aggregator."""
        blocks = contract.blocks.reshape(len(self._aggregators), -1) / BLOCKS
        # An aggregator may have offered smaller blocks than its heat pumps allow.
        offered_kw = BLOCKS * contract.book.block_kw.reshape(self._block_kw.shape).max(axis=2)
        own_kw = self._block_kw.max(axis=2)
        blocks = blocks * np.divide(offered_kw, own_kw, out=np.ones(own_kw.shape), where=own_kw > 0)
        for number, aggregator in enumerate(self._aggregators):
            share = contract.unit_kw[number] / max(self._unit_kw[number], 1e-12)
            parts = {
                "load": np.outer(share, self._load_kw),
                "heat_pump": np.tensordot(blocks[number], self._thermal_kw, 1),
            }
            for kind, kw in parts.items():
                own = aggregator.devices.get(kind, slice(0, 0))
                for device in range(own.start, own.stop):
                    bus = int(self._world.population.bus[self._fleet.groups[kind].owner[device]])
                    node = int(self._fleet.nodes[kind][device])
                    resource = Resource(
                        aggregator.name, bus, node, REDUCE, {}, np.inf, kind, device
                    )
                    for period in np.flatnonzero(np.abs(kw[:, device]) > 1e-9).tolist():
                        size_kw = float(kw[period, device])
                        yield period, Leg(number, resource, abs(size_kw), size_kw < 0)

    def _shape(self, outlook: Outlook, rows: Ints, share_before: float) -> Floats:
        """Return the deepest cut that power and comfort allow, with its rebound."""
        asked, pumps = self._asked, self._fleet.groups["heat_pump"]
        before = ~asked & (np.arange(len(asked)) < asked.argmax())
        after = ~asked & ~before
        # A house that is heated ahead loses more heat, and one that cools first loses less.
        kept = pumps.shifting.coefficient
        ahead, later = share_before / kept * before, (1 - share_before) * kept * after
        shape = asked - asked.sum() * (ahead / before.sum() + later / after.sum())
        kw, ceiling_kw = (
            outlook.baseline_kw["heat_pump"][rows],
            outlook.ceiling_kw["heat_pump"][rows],
        )
        room_kw = np.where(asked[:, None], kw, ceiling_kw - kw).min(axis=0)
        size_kw = (room_kw[shape != 0] / np.abs(shape[shape != 0, None])).min(axis=0)
        states = outlook.state["heat_pump"][rows.ravel()]
        for direction, share in ((1, 1 - share_before), (-1, share_before)):
            if hours := share * asked.sum() * self._world.clock.step_hours:
                size_kw = np.minimum(size_kw, pumps.spare_kwh(states, direction) / hours)
        return np.outer(shape, np.maximum(size_kw, 0.0))
