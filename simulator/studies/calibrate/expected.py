"""The mean power of an unsteered feeder, hour by hour, for any values of the parameters.

It takes a fraction of a second where a run takes many. Losses, batteries and all else that it
leaves out come from a real run.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from feederlab.agents.devices.heat_pump import HeatPumps
from feederlab.agents.world.heating import rhythm_of, sized_kw
from feederlab.agents.world.outcomes import World
from feederlab.agents.world.population import KINDS
from feederlab.core.arrays import Complexes, Floats
from feederlab.scenarios.build import build_world
from feederlab.scenarios.loading import load_scenario
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.calibrate.estimation import Values

# The coefficients of each shape: a cosine and a sine for each wave, and the weekend's level.
SHAPES = {"daily_shape": 8, "weekend_shape": 5, "heating_hours": 6}
# By parameter: the size that it turns, and how far to each side the turn is worked out.
ROOF_TURNS = {"pv_azimuth": 45.0, "pv_tilt": 15.0}
HOUSE_FIELDS = {"hot_water": "hot_water_kwh", "free_heat": "gains_kw", "heat_lag": "lag_hours"}
# So many devices give the mean of one.
_SAMPLE = {"ev": 120, "heat_pump": 12, "pv": 12}
_MOST_HOUSES = 200
_SEASON_DAYS = 29
_SATURDAY = 5


class Expected:
    """The parts of the power at some places. Each is (hours, places).

    Attributes:
        world: That of the scenario, in hourly steps.
        sample: The same with enough devices of each kind to give their mean.
        by_season: The parts whose built-in days are not the measured ones, and so count only with
            their mean over the season.
    """

    def __init__(self, scenario: Scenario, world: World, shares: Floats) -> None:
        """`shares` has the share of each node's power that passes each place, (nodes, places)."""
        self.scenario = scenario
        self.world = world
        self._shares = shares
        self.by_season: frozenset[str] = frozenset()
        people = world.population
        local = world.clock.local_times()
        self._hour = np.asarray(local.hour)
        self._is_weekend = np.asarray(local.dayofweek >= _SATURDAY)
        self._is_home = people.kind == KINDS.index("household")
        self.homes, self.businesses = self._base(self._is_home), self._base(~self._is_home)
        self._base_kva: dict[tuple[str, bool], Complexes] = {}
        hours = self._hour + 24 * self._is_weekend
        for name, kva in (("homes", self.homes), ("businesses", self.businesses)):
            kw, kvar = (self._of_the_season(part, hours) for part in (kva.real, kva.imag))
            self._base_kva |= {(name, False): kva, (name, True): kw + 1j * kvar}
        counts = {
            f"households.{kind}.count": count
            for kind, count in _SAMPLE.items()
            if people.households and len(people.owners(kind)) < (count if kind == "ev" else 1)
        }
        if scenario.data.sessions:
            counts.pop("households.ev.count", None)
        self._sampled = load_scenario(scenario, counts)
        self.sample = build_world(self._sampled) if counts else world
        self._car_kw = self._one_car_kw()
        self._yield = cache(self._turned_yield)
        self._heat_kw = cache(self._houses_kw)

    def parts(
        self, values: Values, by_season: frozenset[str] | None = None
    ) -> dict[str, Complexes]:
        """Return the complex power of `homes`, `businesses`, `heat_pumps`, `cars` and `pv`."""
        by_season = self.by_season if by_season is None else by_season
        weekday, weekend = self.day_shapes(values)
        shape = np.where(self._is_weekend, weekend[self._hour], weekday[self._hour])[:, None]
        reactive = 1j * values.get("reactive", 1.0)
        parts = {}
        for name, scale in (("homes", "base_load"), ("businesses", "businesses")):
            kva = self._base_kva[name, name in by_season]
            parts[name] = values.get(scale, 1.0) * shape * (kva.real + reactive * kva.imag)
        of_heat = {
            name: values[name] for name in values if name.startswith(("heat_", "hot", "free"))
        }
        parts["heat_pumps"] = self._heat_kw(tuple(of_heat.items()))
        parts["cars"] = values.get("cars", 0.0) * np.outer(self._car_kw, self.share_of("ev"))
        sun = self._sun(values)
        if "pv" in by_season:
            sun = self._of_the_season(sun[:, None], self._hour)[:, 0]
        parts["pv"] = -values.get("pv", 0.0) * np.outer(sun, self.share_of("pv"))
        return parts

    def total(self, values: Values, by_season: frozenset[str] | None = None) -> Complexes:
        """Return the sum of those parts."""
        return np.asarray(sum(self.parts(values, by_season).values()))

    def day_shapes(self, values: Values) -> Floats:
        """Return the base load's factors on weekdays and weekends, (2, 24), at equal energy."""
        weekday = _waves(values, "daily_shape")
        shapes = np.array([weekday, weekday * _waves(values, "weekend_shape")])
        kw = np.abs((self.homes + self.businesses).real).sum(axis=1) + 1e-12
        return np.asarray(shapes / np.average(shapes[1 * self._is_weekend, self._hour], weights=kw))

    def heating_hours(self, values: Values) -> list[float]:
        """Return the factor on the heat demand in each hour."""
        usual = rhythm_of(self.scenario.households.heat_pump) or np.ones(24)
        rhythm = usual * _waves(values, "heating_hours")
        return list((rhythm * np.mean(usual) / rhythm.mean()).tolist())

    def by_hour_of_the_week(self, kw: Floats) -> Floats:
        """Return some power's mean in each hour of a weekday, and of the weekend."""
        means = pd.DataFrame(kw).groupby(self._hour + 24 * self._is_weekend).transform("mean")
        return np.asarray(means).reshape(kw.shape)

    def share_of(self, kind: str) -> Floats:
        """Return the share of a kind of device behind each place; without any, the homes'."""
        people = self.world.population
        nodes = people.nodes_of(kind) if len(people.owners(kind)) else people.node[self._is_home]
        weights = people.pv_peak_kw if kind == "pv" and len(people.pv_owner) else None
        if not len(nodes):
            return np.zeros(self._shares.shape[1])
        return np.asarray(np.average(self._shares[nodes], axis=0, weights=weights))

    def turned_roofs(self, name: str, degrees: float) -> dict[str, Any]:
        """Return the override that turns every roof's `pv_azimuth` or `pv_tilt`."""
        angles = np.round(self.sample.population.sizes[name] + degrees)
        angles = angles % 360 if name == "pv_azimuth" else angles.clip(0, 90)
        mix = pd.Series(angles).value_counts(normalize=True).sort_index().round(4)
        return {f"households.pv.{name.removeprefix('pv_')}": mix.to_dict()}

    def _base(self, is_chosen: Floats) -> Complexes:
        people, series = self.world.population, self.world.series
        sizes = np.zeros((series.load_p.shape[1], self._shares.shape[1]), dtype=complex)
        kva = (people.load_kw + 1j * people.load_kvar) * is_chosen
        np.add.at(sizes, people.load_profile, kva[:, None] * self._shares[people.node])
        return np.asarray(series.load_p @ sizes.real + 1j * (series.load_q @ sizes.imag))

    def _of_the_season(self, kw: Floats, groups: Floats) -> Floats:
        """Return the mean of the same hour over the weeks around each day."""
        by_group = pd.DataFrame(kw).groupby(groups)
        means = by_group.rolling(_SEASON_DAYS, 1, center=True).mean()
        return np.asarray(means.droplevel(0).sort_index())

    def _one_car_kw(self) -> Floats:
        """Return the mean power of a car that charges on arrival."""
        world, spec = self.sample, self.scenario.households.ev
        cars = len(world.population.ev_owner)
        if not cars:
            return np.zeros(world.clock.steps)
        sessions = world.sessions or world.draw_sessions(spec, world.seed)
        charges = sessions.requested_kwh > 0
        charger_kw = world.population.size("charger_kw", spec.charger_kw)
        kw = np.broadcast_to(charger_kw, charges.shape)[charges]
        begins = sessions.arrival[charges]
        ends = begins + 60 * sessions.requested_kwh[charges] / kw
        minutes = 60 * world.clock.steps
        edges = np.round(np.append(begins, ends)).astype(np.intp)
        by_minute = np.bincount(edges, np.append(kw, -kw), minutes)[:minutes].cumsum()
        hourly = np.asarray(by_minute.reshape(-1, 60).mean(axis=1) / cars)
        if world.sessions:
            return hourly
        # The drawn days are not those that were measured, so only their pattern counts.
        season = pd.Series(hourly).rolling(24 * _SEASON_DAYS, 1, center=True).mean().to_numpy()
        return np.asarray(self.by_hour_of_the_week(hourly) * season / max(season.mean(), 1e-12))

    def _sun(self, values: Values) -> Floats:
        """Return the yield of 1 kW of PV. A turn of the roofs lies on a parabola through three."""
        sun = now = self._yield("", 0.0)
        for name, degrees in ROOF_TURNS.items():
            if turn := values.get(name, 0.0) / degrees:
                less, more = self._yield(name, -degrees), self._yield(name, degrees)
                sun = sun + turn * (more - less) / 2 + turn**2 * ((more + less) / 2 - now)
        return sun

    def _turned_yield(self, name: str, degrees: float) -> Floats:
        world = self.sample
        if degrees:
            world = build_world(load_scenario(self._sampled, self.turned_roofs(name, degrees)))
        people, yields = world.population, np.minimum(world.series.pv, 1.0)
        peak_kw = np.bincount(people.pv_profile, people.pv_peak_kw, yields.shape[1])
        return np.asarray(yields @ peak_kw / max(peak_kw.sum(), 1e-12))

    def _houses_kw(self, items: tuple[tuple[str, float], ...]) -> Floats:
        values = dict(items)
        has_own = len(self.world.population.heat_pump_owner) > 0
        world = self.world if has_own else self.sample
        houses = len(world.population.heat_pump_owner)
        if not houses:
            return np.zeros(self.homes.shape)
        chosen = np.arange(houses)[:: -(-houses // _MOST_HOUSES)]
        pumps = self._heat_pumps(world, values)
        # The drawn hours are not those of the measured homes, and would count against hot water.
        pumps.even_out_hot_water()
        kw = pumps.unsteered_kw(world.clock.steps, chosen)
        if not has_own:
            count = values.get("heat_pumps", 0.0)
            return count * np.outer(kw.mean(axis=1), self.share_of("heat_pump"))
        shares = self._shares[world.population.nodes_of("heat_pump")[chosen]]
        return np.asarray(kw @ shares * (values.get("heat_pumps", houses) / len(chosen)))

    def _heat_pumps(self, world: World, values: Mapping[str, float]) -> HeatPumps:
        people, spec = world.population, self.scenario.households.heat_pump
        fields = {field: values[name] for name, field in HOUSE_FIELDS.items() if name in values}
        fitted = spec.model_copy(
            update=fields | {"heating_hours": self.heating_hours(dict(values))}
        )
        loss = np.full(
            len(people.heat_pump_owner), people.size("loss_kw_per_k", spec.loss_kw_per_k)
        )
        sizes = people.sizes | {"loss_kw_per_k": loss * values.get("heat_loss", 1.0)}
        if spec.power_kw is None:
            site = world.series.soil_c, people.marked("floor_heating", "heat_pump")
            is_sized = np.isclose(sizes["heat_pump_kw"], sized_kw(spec, loss, *site))
            needed_kw = sized_kw(fitted, sizes["loss_kw_per_k"], *site)
            sizes["heat_pump_kw"] = np.where(is_sized, needed_kw, sizes["heat_pump_kw"])
        changed = replace(people, sizes=sizes)
        return HeatPumps(
            World(world.clock, changed, world.series, world.nodes, world.forecast, world.seed),
            fitted,
        )


def _waves(values: Values, shape: str) -> Floats:
    """Return a factor for each hour of the day, from a shape's coefficients."""
    angles = 2 * np.pi * (np.arange(24) + 0.5) / 24
    count = SHAPES[shape]
    terms = [
        wave(turns * angles) for turns in range(1, count // 2 + 1) for wave in (np.cos, np.sin)
    ]
    terms += [np.ones(24)] * (count % 2)
    coefficients = np.array([values.get(f"{shape} {at}", 0.0) for at in range(count)])
    return np.asarray(np.exp(coefficients @ terms).clip(0.15, 5))
