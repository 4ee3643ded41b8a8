"""The `households` section of a scenario, and the rows of a register of homes."""

from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import PlainValidator, model_validator

from feederlab.core.devices import BatterySpec, EvSpec, HeatPumpSpec, PvSpec
from feederlab.core.mixes import YearlyMix
from feederlab.core.settings import Settings, setting
from feederlab.readers.grids.grid_table_rows import spellings
from feederlab.readers.grids.phase_names import phase_letters

_MOST_HOMES = 10_000_000


def _index_or_name(bus: Any) -> int | str:
    with suppress(TypeError, ValueError, OverflowError):
        if float(bus).is_integer() and "e" not in str(bus).lower():
            return int(float(bus))
    if not isinstance(bus, str) or not bus:
        raise ValueError(f"{bus} is given; expected a bus's index or name")
    return bus


def _size(unit: str, meaning: str, most: float, **least: float) -> Any:
    return setting(None, unit, meaning, le=most, **(least or {"ge": 0}))


class Place(Settings):
    """Some homes at one bus, and what a register says of them."""

    synonyms: ClassVar = spellings(
        name="id customer home",
        bus="node",
        phase="phases",
        yearly_kwh="annualkwh kwhperyear consumptionkwh",
        charger_kw="evkw wallboxkw",
        car_kwh="evkwh",
        v2g="",
        opt_out="",
        pv_kw="pvkwp",
        battery_kw="",
        battery_kwh="",
        heat_pump_kw="hpkw",
        loss_kw_per_k="heatlosskwk heatlosskwperk",
    )
    bus: Annotated[int | str, PlainValidator(_index_or_name)] = setting(
        ..., "", "The bus's index in the grid, or its name"
    )
    count: int = setting(1, "", "How many", ge=0, le=1_000_000)
    name: str | None = setting(
        None, "", "Shown in the table `consumers`", coerce_numbers_to_str=True
    )
    phase: str | None = setting(None, "", "Of the connection, such as b, L2 or abc")
    tariff: str | None = setting(None, "", "The name of one of `tariff.groups`, or `standard`")
    yearly_kwh: float | None = _size("kWh", "Base load, without the devices", 200_000)
    charger_kw: float | None = _size("kW", "If any row has one, empty or 0 means no car", 1000)
    car_kwh: float | None = _size("kWh", "The car's usable capacity", 1000)
    km_per_year: float | None = _size("km", "Where `households.ev.km_per_year` is set", 200_000)
    v2g: bool | None = setting(None, "", "Whether the car may discharge")
    opt_out: bool | None = setting(None, "", "Whether its driver opts out of steering")
    pv_kw: float | None = _size("kW", "If any row has one, empty or 0 means no PV", 1000)
    pv_tilt: float | None = _size("°", "From the horizontal", 90)
    pv_azimuth: float | None = _size("°", "90 is east, 180 south, 270 west", 360)
    battery_kw: float | None = _size("kW", "A battery's power", 1000)
    battery_kwh: float | None = _size("kWh", "Its capacity; with neither, there is none", 10_000)
    heat_pump_kw: float | None = _size("kW", "Electric; empty or 0 means none, as above", 1000)
    loss_kw_per_k: float | None = _size("kW/K", "By default in proportion to the heat pump", 100)


class SpotLoad(Settings):
    """A load of the grid that stands for many homes. A later row overrules an earlier."""

    load: str | None = setting(
        None, "", "Its name; null means each load that is no home", coerce_numbers_to_str=True
    )
    homes: int | None = setting(None, "", "How many share it; 0 leaves it whole", ge=0, le=100_000)
    kw_each: float | None = setting(None, "kW", "Or one for each so much of its power", ge=0.1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.homes is None) == (self.kw_each is None):
            raise ValueError("give exactly one of homes and kw_each")
        return self


class HouseholdSettings(Settings):
    """The homes and their devices."""

    count: int | None = setting(
        None,
        "",
        "Homes, dealt out to the grid's home connections, or else its loads; null is one for each",
        ge=1,
        le=_MOST_HOMES,
    )
    places: list[Place] = setting(
        [], "", "Or where the homes are, in place of the grid's own: a register, with what each has"
    )
    spot_loads: list[SpotLoad] = setting(
        [], "", "Loads that are shared out among homes, which keep their bus, phases and shape"
    )
    single_phase_share: float | None = setting(
        None,
        "",
        "Of homes whose phases the grid leaves open; null is the share among the others, or else 0",
        ge=0,
        le=1,
    )
    base_load: Literal["shared", "own"] = setting(
        "shared", "", "`own` draws each home's appliances, around the standard load profile H25"
    )
    yearly_kwh: YearlyMix | None = setting(
        None, "kWh", "A home's base load; null keeps what the grid's load and profile give"
    )
    responding_share: float = setting(
        1.0, "", "Of consumers who answer prices and signals; the DSO can dim the rest", ge=0, le=1
    )
    ev: EvSpec = EvSpec()
    pv: PvSpec = PvSpec()
    battery: BatterySpec = BatterySpec()
    heat_pump: HeatPumpSpec = HeatPumpSpec()

    @property
    def can_discharge(self) -> bool:
        """Whether it gives any home a battery or a V2G car."""
        listed = any(place.battery_kw or place.battery_kwh or place.v2g for place in self.places)
        return bool(self.battery.share or self.ev.v2g_share or listed)

    def count_of(self, kind: str) -> int | None:
        """Return the number of devices of a kind, where that is set in place of a share."""
        return getattr(getattr(self, kind), "count", None)

    def place_phases(self) -> list[str | None]:
        """Return the phases of each of `places`, in letters."""
        return phase_letters([place.phase or "" for place in self.places], "phase", "places")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count and self.places:
            raise ValueError("give count or places, not both")
        if self.spot_loads and (self.places or self.count):
            raise ValueError("spot_loads says how many homes there are; leave out count and places")
        if (homes := sum(place.count for place in self.places)) > _MOST_HOMES:
            raise ValueError(f"places has {homes:,} homes, and the limit is {_MOST_HOMES:,}")
        self.place_phases()
        return self
