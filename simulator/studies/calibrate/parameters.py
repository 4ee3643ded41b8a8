"""What may be fitted, whether the user has stated it, and the fields that each value sets."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from feederlab.core.errors import InputError, nearest_name
from feederlab.core.mixes import mean_of
from feederlab.core.settings import Settings
from feederlab.results.summary import Overrides
from feederlab.scenarios.build import build_world
from feederlab.scenarios.homes.equipment import decides
from feederlab.scenarios.loading import Source, builtin_names, find_document, load_scenario
from feederlab.scenarios.schema.households import Place
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.schema.stated import stated_fields
from feederlab.studies.calibrate.estimation import Fit, Parameter, Values
from feederlab.studies.calibrate.expected import HOUSE_FIELDS, ROOF_TURNS, SHAPES, Expected


class Meaning(NamedTuple):
    """A parameter in words, and the fields or columns of a register that state it."""

    what: str
    unit: str
    stated_by: tuple[str, ...] = ()


_LOADS = ("consumers", "grid.load_scale")
MEANINGS = {
    "base_load": Meaning(
        "the homes' base load", "kWh a year", ("yearly_kwh", "data.meters", *_LOADS)
    ),
    "businesses": Meaning("the businesses' load", "% of the base load", _LOADS),
    "reactive": Meaning("the reactive power", "kvar for each kW"),
    "daily_shape": Meaning("the base load's daily shape", "", ("data.meters",)),
    "weekend_shape": Meaning("the weekend's base load", "", ("data.meters",)),
    "heat_pumps": Meaning("the heat pumps", "in all"),
    "heat_loss": Meaning(
        "the houses' heat loss", "W/K", ("heat_pump.loss_kw_per_k", "loss_kw_per_k")
    ),
    "free_heat": Meaning("the houses' free heat", "kW", ("heat_pump.gains_kw",)),
    "heat_lag": Meaning("the lag of the heat loss", "h", ("heat_pump.lag_hours",)),
    "heating_hours": Meaning("the heating hours", "", ("heat_pump.heating_hours",)),
    "hot_water": Meaning("the hot water", "kWh a day", ("heat_pump.hot_water_kwh",)),
    "pv": Meaning("the PV", "kW in all"),
    "pv_azimuth": Meaning("the roofs' direction", "° further west", ("pv.azimuth", "pv_azimuth")),
    "pv_tilt": Meaning("the roofs' tilt", "° steeper", ("pv.tilt", "pv_tilt")),
    "cars": Meaning("the charging", "average cars"),
}
_SCALES = {
    "base_load": "fit.home_scale",
    "businesses": "fit.business_scale",
    "reactive": "fit.reactive_scale",
    "heat_loss": "fit.heat_loss_scale",
}
# The prior's standard deviation of a size, as a share; of a shape's coefficient; and of the rest.
_DOUBT, _SHAPE_DOUBT = 0.5, 0.15
_HOUSE_DOUBTS = {"hot_water": 4.0, "free_heat": 0.6, "heat_lag": 20.0}
# What no data remove: of a size, as a share; and of the rest.
_BLUR = 0.03
_BLURS = {"hot_water": 2.0, "free_heat": 0.1, "heat_lag": 3.0, "pv_azimuth": 3.0, "pv_tilt": 3.0}
# Sun in the houses and summer habits look like so much PV, in kW for each kW of mean load. It is
# far more where only the season's sun is known.
_LIKE_PV = {True: 0.1, False: 0.6}
_MOST = {"hot_water": 50.0, "free_heat": 10.0, "heat_lag": 72.0}
# A number of devices is as doubtful as if at least this share of the homes had one.
_USUAL_SHARE = 0.3
_LEAST_SCALE = 0.02
# PV beyond these multiples of the assumed power means another number of systems, not another size.
_PV_SCALES = 0.4, 2.5


def stated_names(source: Source | Scenario, scenario: Scenario, given: Overrides) -> set[str]:
    """Return the fields that the user has changed or written, and a register's filled columns.

    Those under `households` go without that word. In a file that lists all sections, as that of
    `feederlab init` does, only a changed value counts.
    """
    names = {stated.name for stated in stated_fields(scenario)} | set(_dotted(given, scenario))
    if not isinstance(source, Scenario) and source not in builtin_names("builtin"):
        written = find_document(source, "builtin", "scenario").data
        if 3 * len(written) < 2 * len(Scenario.model_fields):
            names |= set(_dotted(written, scenario))
    places = scenario.households.places
    columns = {
        name for name in Place.model_fields if any(getattr(row, name) is not None for row in places)
    }
    names |= {"data.meters"} if scenario.data.meters else set()
    return {name.removeprefix("households.") for name in names} | columns


def _dotted(written: Mapping[str, object], section: object, prefix: str = "") -> Iterator[str]:
    for key, value in written.items():
        inner = reduce(lambda outer, name: getattr(outer, name, None), key.split("."), section)
        if isinstance(value, dict) and isinstance(inner, Settings):
            yield from _dotted(value, inner, f"{prefix}{key}.")
        elif value is not None and not (isinstance(value, list) and not value):
            yield prefix + key


def implausible(values: Values) -> list[str]:
    """Return the sizes that are more than three times what was assumed, or less than a third."""
    sizes = ("base_load", "businesses", "heat_loss")
    return [name for name in sizes if not 1 / 3 <= values.get(name, 1.0) <= 3]


def check_free(free: Collection[str]) -> None:
    """Refuse to free what is no parameter."""
    for name in free:
        if name not in (*MEANINGS, "all"):
            advice = nearest_name(name, [*MEANINGS, "all"])
            raise InputError(f"there is no parameter '{name}' to free. {advice}", cures=("free",))


class Parameters:
    """The parameters of one scenario.

    Attributes:
        all: Those that apply to it, stated or not.
    """

    def __init__(
        self, expected: Expected, stated: set[str], free: Collection[str], has_reactive: bool
    ) -> None:
        self._expected = expected
        self._scenario = expected.scenario
        self._people = expected.world.population
        self._stated = stated
        self._free = set(MEANINGS) if "all" in free else set(free)
        self._is_count_freed = "heat_pumps" in free
        self._count_what_is_there()
        self.all = [*self._of_base_load(has_reactive), *self._of_heat(), *self._of_pv_and_cars()]
        self.starts = {parameter.name: parameter.start for parameter in self.all}

    def blur_pv(self, mean_load_kw: float) -> None:
        """Allow for what looks like PV and is none."""
        like_kw = _LIKE_PV["pv" not in self._expected.by_season] * mean_load_kw
        self.all = [
            replace(p, blur=max(p.blur, like_kw)) if p.name == "pv" else p for p in self.all
        ]

    def overrides(self, values: Values) -> Overrides:
        """Return the fields that give a scenario these values."""
        expected = self._expected
        moved = {p.group for p in self.all if abs(values[p.name] - p.start) > 1e-9}
        fields: Overrides = {}
        for name in moved & _SCALES.keys():
            fields[_SCALES[name]] = round(values[name], 4)
        for name in moved & HOUSE_FIELDS.keys():
            fields[f"households.heat_pump.{HOUSE_FIELDS[name]}"] = round(values[name], 3)
        for name in moved & ROOF_TURNS.keys():
            fields |= expected.turned_roofs(name, values[name])
        if moved & {"daily_shape", "weekend_shape"}:
            weekday, weekend = expected.day_shapes(values).clip(0.05, 10).round(3).tolist()
            fields |= {"fit.weekday_shape": weekday, "fit.weekend_shape": weekend}
        if "heating_hours" in moved:
            hours = np.round(expected.heating_hours(values), 3).tolist()
            fields["households.heat_pump.heating_hours"] = hours
        if "heat_pumps" in moved:
            fields |= self._with_more("heat_pump", values["heat_pumps"] - self.starts["heat_pumps"])
        if "pv" in moved:
            fields |= self._with_pv(values["pv"])
        if "cars" in moved:
            fields |= self._with_cars(values["cars"])
        return dict(sorted(fields.items()))

    def intervals(self, fit: Fit) -> list[Overrides]:
        """Return the rows of `fit.intervals`: the sizes that were free, as fields."""
        fitted = self.overrides(fit.values)
        rows = []
        for name in (p.name for p in self.all if not p.is_stated):
            if name in ("base_load", "businesses", "heat_loss"):
                field, ends = _SCALES[name], np.array(fit.intervals[name])
            elif name == "pv" and (own_kw := fit.values[name] - self._grid_pv_kw) > 1:
                field = "fit.pv_scale"
                ends = (np.array(fit.intervals[name]) - self._grid_pv_kw) / own_kw
                ends = np.maximum(ends * fitted.get(field, 1.0), _LEAST_SCALE)
            elif name == "cars":
                high = self._with_cars(fit.intervals[name][1])
                low = self._with_cars(fit.intervals[name][0], "households.ev.count" in high)
                (field,) = low
                ends = np.array([low[field], high[field]])
            else:
                continue
            rows.append(
                {"field": field, "low": round(ends.item(0), 4), "high": round(ends.item(1), 4)}
            )
        return rows

    def in_its_unit(self, name: str, value: float, values: Values) -> float:
        """Return a parameter's value in the unit of its `Meaning`."""
        people, series = self._people, self._expected.world.series
        mean_kw = people.load_kw * series.load_p.mean(axis=0)[people.load_profile]
        homes_kw = float(mean_kw[people.kind == 0].sum())
        if name == "base_load":
            return value * (self._home_kwh or 8760 * homes_kw / people.households)
        if name == "businesses":
            theirs_kw = value * (float(mean_kw.sum()) - homes_kw)
            return 100 * theirs_kw / (theirs_kw + values.get("base_load", 1.0) * homes_kw)
        if name == "reactive":
            mean_kvar = people.load_kvar * series.load_q.mean(axis=0)[people.load_profile]
            return value * float(mean_kvar.sum() / mean_kw.sum())
        if name == "heat_loss":
            usual = self._scenario.households.heat_pump.loss_kw_per_k
            return 1000 * value * float(np.mean(people.size("loss_kw_per_k", usual)))
        return value

    def _one(
        self, name: str, start: float, doubt: float, *bounds: float, is_optional: bool = False
    ) -> Parameter:
        group = name.split()[0]
        least, most = (*bounds, np.inf)[:2] if bounds else (-np.inf, np.inf)
        is_stated = self._is_stated(group) and group not in self._free
        blur = _BLURS.get(name, _BLUR * start)
        return Parameter(name, group, start, doubt, least, most, is_optional, is_stated, blur)

    def _shape(self, name: str) -> Iterator[Parameter]:
        for at in range(SHAPES[name]):
            yield self._one(f"{name} {at}", 0.0, _SHAPE_DOUBT, is_optional=True)

    def _is_stated(self, name: str) -> bool:
        if name == "heat_pumps":
            return self._is_counted("heat_pump")
        if name == "pv":
            has_size = self._stated & {"pv.peak_kw", "pv_kw"} or self.own_pv_kw == 0
            return self._is_counted("pv") and bool(has_size)
        if name == "cars":
            return self._is_counted("ev") and not self._may_drive_further()
        return not self._stated.isdisjoint(MEANINGS[name].stated_by)

    def _is_counted(self, kind: str) -> bool:
        """Whether the number of a kind of device is stated, or cannot change."""
        is_written = self._stated & {f"{kind}.share", f"{kind}.count"}
        return bool(is_written) or decides(self._scenario, kind) or not self._people.households

    def _may_drive_further(self) -> bool:
        drives = self._scenario.households.ev.km_per_year and len(self._people.ev_owner)
        return bool(drives) and self._stated.isdisjoint(("ev.km_per_year", "km_per_year"))

    @property
    def own_pv_kw(self) -> float:
        """The PV that the scenario or its register gives the homes."""
        return max(round(float(self._people.pv_peak_kw.sum()) - self._grid_pv_kw, 3), 0.0)

    def _count_what_is_there(self) -> None:
        """Find the PV that no fit scales, and a home's energy in a whole year."""
        scenario = self._scenario
        # Meters have only their own days. Homes with loads of their own know their yearly energy.
        cheaper = {} if scenario.data.meters else {"days": 1, "households.base_load": "own"}
        people = build_world(load_scenario(scenario, cheaper | {"fit.pv_scale": 1e-9})).population
        self._grid_pv_kw = round(float(people.pv_peak_kw.sum()), 3)
        yearly_kwh = people.sizes.get("yearly_kwh")
        self._home_kwh = None if yearly_kwh is None else float(np.nanmean(yearly_kwh))

    def _of_base_load(self, has_reactive: bool) -> Iterator[Parameter]:
        expected = self._expected
        for name, kva in (("base_load", expected.homes), ("businesses", expected.businesses)):
            if kva.real.any():
                yield self._one(name, 1.0, _DOUBT, _LEAST_SCALE)
        if has_reactive and (expected.homes + expected.businesses).imag.any():
            yield self._one("reactive", 1.0, 2 * _DOUBT, _LEAST_SCALE)
        yield from self._shape("daily_shape")
        yield from self._shape("weekend_shape")

    def _of_heat(self) -> Iterator[Parameter]:
        homes = self._people.households
        if len(self._people.heat_pump_owner):
            yield self._one("heat_loss", 1.0, _DOUBT, _LEAST_SCALE)
            for name, field in HOUSE_FIELDS.items():
                start = getattr(self._scenario.households.heat_pump, field)
                most = max(_MOST[name], 2 * start)
                found = self._one(name, start, _HOUSE_DOUBTS[name], 0.0, most, is_optional=True)
                # The first hours of lag only move the daily swing, which hides what more would do.
                yield replace(found, probe=1.0) if name == "heat_lag" else found
            yield from self._shape("heating_hours")
            # More heat pumps look much like leakier houses, so their number is only checked.
            if homes and (self._is_counted("heat_pump") or self._is_count_freed):
                count = float(len(self._people.heat_pump_owner))
                doubt = _DOUBT * max(count, _USUAL_SHARE * homes)
                yield self._one("heat_pumps", count, doubt, 0.0, max(homes, count))
        elif homes:
            yield self._one("heat_pumps", 0.0, _USUAL_SHARE * homes, 0.0, homes, is_optional=True)

    def _of_pv_and_cars(self) -> Iterator[Parameter]:
        people, households = self._people, self._scenario.households
        usual = _USUAL_SHARE * people.households
        if people.households:
            kw = self._grid_pv_kw + self.own_pv_kw
            doubt_kw = _DOUBT * max(kw, usual * mean_of(households.pv.peak_kw))
            yield self._one("pv", kw, doubt_kw, self._grid_pv_kw, is_optional=not kw)
        else:
            # Nothing can be added to it, but it is part of the power.
            yield Parameter("pv", "pv", self._grid_pv_kw, self._grid_pv_kw or 1.0, is_stated=True)
        if "pv_azimuth" in people.sizes and len(people.pv_owner) and not self._scenario.data.pv:
            for name, degrees in ROOF_TURNS.items():
                yield self._one(name, 0.0, degrees / 2, -degrees, degrees, is_optional=True)
        cars = float(len(people.ev_owner))
        doubt = _DOUBT * max(cars, usual, 1.0)
        if self._scenario.data.sessions or not people.households:
            yield Parameter("cars", "cars", cars, doubt, 0.0, is_stated=True)
        else:
            yield self._one("cars", cars, doubt, 0.0, is_optional=True)

    def _with_more(self, kind: str, more: float, as_count: bool = False) -> Overrides:
        """Return the share or the count that gives so many devices more, or fewer."""
        homes = self._people.households
        spec = getattr(self._scenario.households, kind)
        has_share = spec.count is None and not decides(self._scenario, kind)
        now = round(spec.share * homes) if has_share else spec.count or 0
        count = max(round(now + more), 0)
        if has_share and count <= homes and not as_count:
            return {f"households.{kind}.share": round(count / homes, 6)}
        return {f"households.{kind}.count": count}

    def _with_pv(self, kw: float) -> Overrides:
        scale = (kw - self._grid_pv_kw) / self.own_pv_kw if self.own_pv_kw else np.inf
        has_size = not self._stated.isdisjoint(("pv.peak_kw", "pv_kw"))
        is_resized = not has_size and _PV_SCALES[0] <= scale <= _PV_SCALES[1]
        is_registered = decides(self._scenario, "pv")
        keeps_number = scale < 1 if is_registered else self._is_counted("pv") and self.own_pv_kw
        if is_resized or keeps_number:
            return {"fit.pv_scale": round(max(scale, _LEAST_SCALE), 4)}
        more_kw = kw - self.starts["pv"]
        return self._with_more("pv", more_kw / mean_of(self._scenario.households.pv.peak_kw))

    def _with_cars(self, cars: float, as_count: bool = False) -> Overrides:
        if self._is_counted("ev") and self._may_drive_further():
            return {"fit.distance_scale": round(max(cars / self.starts["cars"], _LEAST_SCALE), 4)}
        return self._with_more("ev", cars - self.starts["cars"], as_count)
