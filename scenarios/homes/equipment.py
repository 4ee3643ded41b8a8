"""Decides which consumers own which devices, and how large each is.

For each kind of device the homes stand in a seeded queue, and a share takes its front. A home's
sizes follow from its place in that queue. So a higher share only adds devices, and changes none.
A count goes through the homes that have none yet, and then through all again, as often as it takes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.agents.world.heating import sized_kw
from feederlab.agents.world.population import SIZES
from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.errors import InputError
from feederlab.core.mixes import sizes_at
from feederlab.core.reads import recording
from feederlab.core.settings import column
from feederlab.core.streams import stream
from feederlab.scenarios.network.connections import STORAGE_HOURS
from feederlab.scenarios.schema.scenario import Scenario

# By kind of device, the columns of a register that show who has one.
OWNING = {
    "ev": ("charger_kw",),
    "pv": ("pv_kw",),
    "heat_pump": ("heat_pump_kw",),
    "battery": ("battery_kw", "battery_kwh"),
}
# Steps of these roots through the ranks from 0 to 1 meet a mix's shares among few devices already.
# The sizes that are not listed share the golden ratio, and so go together: small with small.
_STRIDES = {
    "car_kwh": 2**0.5,
    "km_per_year": 3**0.5,
    "steering": 7**0.5,
    "pv_tilt": 2**0.5,
    "pv_azimuth": 3**0.5,
}
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# The columns in which a grid's own devices state their sizes.
_IN_THE_GRID = {"charger_kw": "kw", "heat_pump_kw": "kw", "battery_kw": "kw", "battery_kwh": "kwh"}
_ROOF_DEGREES = 5.0


def even_ranks(seed: int, purpose: str, places: Ints, stride: float = _GOLDEN_RATIO) -> Floats:
    """Return a rank from 0 to 1 for each place in a queue."""
    return np.asarray((stream(seed, f"{purpose} sizes").random() + stride * places) % 1)


def decides(scenario: Scenario, kind: str) -> bool:
    """Whether a register says who has a kind of device, in place of its share."""
    places = scenario.households.places
    return any(getattr(place, name) is not None for name in OWNING[kind] for place in places)


def _queue(scenario: Scenario, kind: str, homes: Ints) -> Ints:
    return stream(scenario.seed, f"{kind.replace('_', ' ')} owners").permutation(homes)


def _register_column(scenario: Scenario, name: str, place: Ints) -> Floats:
    """Return a column of the register by consumer, with NaN where it is silent."""
    return np.asarray(np.append(column(scenario.households.places, name), np.nan)[place])


def counted_homes(
    scenario: Scenario, kind: str, consumers: pd.DataFrame, homes: Ints, hosts: Ints
) -> tuple[Ints, Ints]:
    """Return the homes that a count gives their first device of a kind, and a further one.

    `hosts` are the consumers who have one from the grid.
    """
    count = scenario.households.count_of(kind) or 0
    queue = _queue(scenario, kind, homes)
    if count and not len(homes):
        raise InputError(
            f"households.{kind}.count needs homes to go to; set households.count",
            field=f"households.{kind}.count",
            cures=("households.count",),
        )
    place = consumers.place.to_numpy()
    has_one = np.any([_register_column(scenario, name, place) > 0 for name in OWNING[kind]], axis=0)
    has_one[hosts] = True
    if kind == "pv":
        has_one |= consumers.surplus_kw.notna().to_numpy()
    first = queue[~has_one[queue]][:count]
    return first, np.resize(queue, count - len(first))


class Equipment:
    """The devices of all consumers.

    Attributes:
        owners: By kind of device, in rising order.
        pv_peak_kw: By consumer.
        sizes: As in `Population`, and `marks` likewise.
    """

    def __init__(
        self,
        scenario: Scenario,
        consumers: pd.DataFrame,
        homes: Ints,
        stated: Mapping[str, pd.DataFrame],
        cars: int | None,
        soil_c: float,
        counted: Mapping[str, Ints],
    ) -> None:
        """Deal out the devices.

        Args:
            scenario: Has the shares, the sizes and the register.
            consumers: Each one's `place` in the register, or -1, and a net meter's `surplus_kw`.
            homes: Those of them that are homes.
            stated: By kind, the grid's own devices, indexed by the consumer who has each.
            cars: The number of EVs, where a file of sessions decides it.
            soil_c: For sizing ground-source heat pumps.
            counted: By kind, the consumers to whom a count gives one, where a count is set.
        """
        self._scenario = scenario
        self._homes = homes
        self._stated = stated
        self._counted = counted
        self._place = consumers.place.to_numpy()
        self._queues: dict[str, Ints] = {}
        self.sizes: dict[str, Floats] = {}
        self.marks: dict[str, Bools] = {}
        self.owners = {"pv": self._deal_pv(consumers.surplus_kw.to_numpy())}
        for kind in ("ev", "heat_pump", "battery"):
            added = self._added(kind, cars if kind == "ev" else None)
            has_one = np.zeros(len(consumers), dtype=bool)
            has_one[added] = has_one[stated[kind].index.to_numpy(dtype=np.intp)] = True
            self.owners[kind] = np.flatnonzero(has_one)
        for name, (kind, _) in SIZES.items():
            if kind in OWNING and name != "pv_kw":
                self._deal_size(name)
        self._fit_heat_pumps(soil_c)
        self._scale_distances()
        self._mark_cars()

    def _listed(self, name: str) -> Floats:
        return _register_column(self._scenario, name, self._place)

    def _added(self, kind: str, count: int | None = None) -> Ints:
        """Return the homes that the scenario gives a kind of device."""
        scenario = self._scenario
        spec = getattr(self._scenario.households, kind)
        queue = _queue(scenario, kind, self._homes)
        if decides(scenario, kind):
            first = np.any([self._listed(name) > 0 for name in OWNING[kind]], axis=0)
            queue = queue[np.argsort(~first[queue], kind="stable")]
            count = int(first.sum()) if count is None else count
        elif kind == "battery" and spec.with_pv:
            queue = self._queues["pv"]
        self._queues[kind] = queue
        if kind in self._counted:
            return np.append(queue[: count or 0], self._counted[kind])
        return queue[: round(spec.share * len(queue)) if count is None else count]

    def _ranks(self, kind: str, owners: Ints, name: str) -> Floats:
        places = np.arange(len(self._place))
        places[self._queues[kind]] = np.arange(len(self._homes))
        stride = _STRIDES.get(name, _GOLDEN_RATIO)
        purpose = name if name in _STRIDES else kind
        return even_ranks(self._scenario.seed, purpose, places[owners], stride)

    def _deal_pv(self, surplus_kw: Floats) -> Ints:
        added = self._added("pv")
        mix = self._scenario.households.pv.peak_kw
        stated = self._stated["pv"]
        kw = np.zeros(len(surplus_kw))
        kw[added] = sizes_at(mix, self._ranks("pv", added, "pv_kw"))
        if is_listed := decides(self._scenario, "pv"):
            is_counted = np.isin(np.arange(len(kw)), self._counted.get("pv", ()))
            kw = np.where(is_counted, kw, np.nan_to_num(self._listed("pv_kw")))
        scale = self._scenario.fit.pv_scale if kw.any() else 1.0
        kw *= scale
        kw[stated.index] += stated.peak_kw.to_numpy()
        # A net meter has its home's PV in it already, of which only the surplus shows.
        self.pv_peak_kw = kw = np.where(np.isnan(surplus_kw), kw, surplus_kw)
        if is_listed or scale != 1 or not isinstance(mix, float):
            self.sizes["pv_kw"] = kw[kw > 0]
        return np.flatnonzero(kw)

    def _given(self, name: str) -> Floats:
        """Return each owner's size as the register or the grid states it, or NaN."""
        kind = SIZES[name][0]
        owners = self.owners[kind]
        stated = self._stated[kind]
        given = np.full(len(owners), np.nan)
        if name in _IN_THE_GRID:
            given[owners.searchsorted(stated.index)] = stated[_IN_THE_GRID[name]].to_numpy()
        places = self._scenario.households.places
        if places and name in type(places[0]).model_fields:
            listed = self._listed(name)[owners]
            if kind == "pv":
                # Roofs are rounded, since each different one needs a series of its own.
                return np.round(listed / _ROOF_DEGREES) * _ROOF_DEGREES
            if kind == "battery":
                kw, kwh = (self._listed(size)[owners] for size in OWNING[kind])
                other = kwh / STORAGE_HOURS if name == "battery_kw" else kw * STORAGE_HOURS
                listed = np.where(listed > 0, listed, other)
            given = np.where(
                (listed > 0) | ((listed == 0) & (name == "km_per_year")), listed, given
            )
        return given

    def _usual(self, name: str) -> Any:
        kind, field = SIZES[name]
        return getattr(getattr(self._scenario.households, kind), field)

    def _drawn(self, name: str) -> Floats:
        kind = SIZES[name][0]
        return sizes_at(self._usual(name), self._ranks(kind, self.owners[kind], name))

    def _deal_size(self, name: str) -> None:
        is_roof = SIZES[name][0] == "pv"
        if is_roof and not self._scenario.data.weather:
            return
        # One size for all is not dealt, and counts as used only where its device reads it.
        with recording(None):
            mix = self._usual(name)
        if mix is None:
            return
        given = self._given(name)
        if is_roof or not isinstance(mix, float) or not np.isnan(given).all():
            self.sizes[name] = np.where(np.isnan(given), self._drawn(name), given)

    def _fit_heat_pumps(self, soil_c: float) -> None:
        """Size heat pumps to their houses, or houses to the heat pumps that are stated."""
        spec = self._scenario.households.heat_pump
        owners = self.owners["heat_pump"]
        has_floor = self._ranks("heat_pump", owners, "floor") < spec.floor_share
        if has_floor.any():
            self.marks["floor_heating"] = has_floor
        loss = self.sizes.get("loss_kw_per_k", self._drawn("loss_kw_per_k"))
        mass = self.sizes.get("mass_kwh_per_k", self._drawn("mass_kwh_per_k"))
        given_kw = self._given("heat_pump_kw")
        fitted = self._scenario.fit.heat_loss_scale if len(owners) else 1.0
        if spec.power_kw is None:
            usual_kw = sized_kw(spec, loss, soil_c, has_floor)
            needed_kw = sized_kw(spec, fitted * loss, soil_c, has_floor)
            self.sizes["heat_pump_kw"] = np.where(np.isnan(given_kw), needed_kw, given_kw)
        else:
            usual_kw = self._drawn("heat_pump_kw")
        is_scaled = ~np.isnan(given_kw) & np.isnan(self._given("loss_kw_per_k"))
        if is_scaled.any():
            scale = np.where(is_scaled, given_kw / usual_kw, 1.0)
            self.sizes |= {"loss_kw_per_k": scale * loss, "mass_kwh_per_k": scale * mass}
        if fitted != 1:
            self.sizes["loss_kw_per_k"] = fitted * self.sizes.get("loss_kw_per_k", loss)

    def _scale_distances(self) -> None:
        scenario = self._scenario
        with recording(None):
            are_driven = scenario.households.ev.km_per_year and not scenario.data.sessions
        if are_driven and len(self.owners["ev"]) and (scale := scenario.fit.distance_scale) != 1:
            km = self.sizes.get("km_per_year", self._drawn("km_per_year"))
            self.sizes["km_per_year"] = scale * km

    def _mark_cars(self) -> None:
        """V2G takes the ranks from one end, and opting out from the other, which prevails."""
        spec = self._scenario.households.ev
        owners = self.owners["ev"]
        ranks = self._ranks("ev", owners, "steering")
        marks = {}
        for name, drawn in (
            ("v2g", ranks < spec.v2g_share),
            ("opt_out", ranks >= 1 - spec.opt_out_share),
        ):
            listed = self._listed(name)[owners]
            marks[name] = np.where(np.isnan(listed), drawn, listed == 1)
        marks["v2g"] &= ~marks["opt_out"]
        self.marks |= {name: is_marked for name, is_marked in marks.items() if is_marked.any()}
