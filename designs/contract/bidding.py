"""What aggregators offer for a whole term: a share of base load, and blocks from heat pumps."""

from collections.abc import Iterator, Sequence

import numpy as np

from feederlab.agents.aggregator import Aggregator
from feederlab.agents.fleet import Fleet
from feederlab.agents.strategies.commitments import Leg, Outlook
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.streams import stream
from feederlab.designs.contract.settings import ContractSettings
from feederlab.market.contract.book import Book, Contract
from feederlab.market.flexibility import REDUCE, Resource

SERVICES = ["scheduled", "conditional"]
# The share of its rebound that each kind of block takes before the request, by heating ahead.
_SHARES_BEFORE = (0.0, 0.5, 1.0)
# An aggregator's heat pumps make up this many equal blocks.
_BLOCKS = 4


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

    def most_kw(self) -> float:
        """Return the greatest request that can be met, rebound limits apart."""
        return float(self._unit_kw.sum() + self._block_kw.max(axis=(1, 2)).sum())

    def book(self, request_kw: float, room_kw: Floats, probability: float) -> Book:
        """Return the market for a request, the room for rebound, and the share of days in need."""
        settings, asked, hours = self._settings, self._asked, self._world.clock.step_hours
        count, periods = len(self._aggregators), len(asked)
        spread = stream(self._world.seed, "contract prices").uniform(-1, 1, count)
        markups = self._fleet.markups[[own.customers.start for own in self._aggregators]]
        level = hours * (1 + settings.price_spread * spread) * markups
        block_kw = self._block_kw.reshape(-1, periods) / _BLOCKS
        block_owner = np.arange(count).repeat(len(_SHARES_BEFORE))
        block_level = level[block_owner] * np.maximum(block_kw, 0.0).sum(axis=1)
        unit_price = np.outer([settings.reserve_price, settings.load_price], level)
        block_cost = np.outer([settings.reserve_price, settings.thermal_price], block_level)
        # Scheduled service comes every day, but is of use only on the congested ones.
        worth = settings.relief_value * request_kw * asked.sum() * hours
        return Book(
            services=SERVICES,
            aggregators=[own.name for own in self._aggregators],
            probability=np.array([1.0, probability]),
            benefit=np.array([[0.0, 0.0], [probability * worth, worth]]),
            rebound_price=np.array([[0.0] * 2, [settings.rebound_price * hours] * 2]),
            request_kw=np.tile(request_kw * asked, (2, 1)),
            rebound_limit_kw=np.tile(
                np.minimum(settings.rebound_share * request_kw, room_kw) * ~asked, (2, 1)
            ),
            unit_owner=np.arange(count),
            unit_kw=np.tile(np.outer(self._unit_kw, asked), (2, 1, 1)),
            unit_price=np.tile(unit_price[:, None, :, None], (1, 2, 1, periods)),
            block_owner=block_owner,
            block_kw=block_kw,
            block_count=np.tile(_BLOCKS * (block_level > 0.0), (2, 1)).astype(float),
            block_cost=np.tile(block_cost[:, None], (1, 2, 1)),
        )

    def legs(self, contract: Contract) -> Iterator[tuple[int, Leg]]:
        """Yield each period with a device's part in a contract; `activation` is its aggregator."""
        blocks = contract.blocks.reshape(len(self._aggregators), -1) / _BLOCKS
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
