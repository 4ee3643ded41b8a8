"""Who is connected where, and which devices they own."""

from dataclasses import dataclass, field

import numpy as np

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.resources import Generator

KINDS = ("household", "commercial", "industrial", "generator")


@dataclass(frozen=True)
class Population:
    """The consumers, and which of them own each kind of device, in rising order.

    Attributes:
        kind: Each consumer's place in KINDS.
        row: Its row in the scenario's `consumers` or `generators`; -1 if it is in neither. The
            rows of the grid's `plants` are counted on from the scenario's generators.
        load_kw: Its base load is this times its load profile; `load_kvar` likewise.
        pv_peak_kw: One entry for each of `pv_owner`; `pv_profile` likewise.
        plants: The generators that the grid's source has, other than PV.
        sizes: What that source states, with an entry for each owner and NaN where it is silent:
            `charger_kw`, `heat_pump_kw`, `battery_kw` and `battery_kwh`.
        ev_at_work: Marks the chargers that it puts at a workplace, if there are any.
        node: The node of each consumer's base load.
        device_node: The node of each device, for the kinds that may be on other phases than that.
    """

    kind: Ints
    bus: Ints
    node: Ints
    row: Ints
    load_profile: Ints
    load_kw: Floats
    load_kvar: Floats
    ev_owner: Ints
    battery_owner: Ints
    heat_pump_owner: Ints
    generator_owner: Ints
    pv_owner: Ints
    pv_peak_kw: Floats
    pv_profile: Ints
    plants: tuple[Generator, ...] = ()
    sizes: dict[str, Floats] = field(default_factory=dict)
    ev_at_work: Bools | None = None
    device_node: dict[str, Ints] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def households(self) -> int:
        """The number of consumers that are homes."""
        return int(np.count_nonzero(self.kind == KINDS.index("household")))

    def owners(self, kind: str) -> Ints:
        """Return the consumers who have a kind of device."""
        return np.arange(len(self)) if kind == "load" else getattr(self, f"{kind}_owner")

    def nodes_of(self, kind: str, owners: Ints | None = None) -> Ints:
        """Return the node of each device of a kind."""
        if kind in self.device_node:
            return self.device_node[kind]
        return self.node[self.owners(kind) if owners is None else owners]

    def size(self, name: str, usual: float) -> Floats | float:
        """Return one of `sizes`, with the scenario's `usual` size where none is stated."""
        return np.nan_to_num(self.sizes[name], nan=usual) if name in self.sizes else usual
