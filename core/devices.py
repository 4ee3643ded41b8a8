"""Plain descriptions of devices, as a scenario gives them."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, PlainValidator, field_validator, model_validator

from feederlab.core.mixes import (
    AzimuthMix,
    EnergyMix,
    MixFromZero,
    PowerMix,
    SmallMix,
    TiltMix,
    YearlyMix,
    sizes_and_shares,
)
from feederlab.core.settings import Settings, require_order, setting

# The most that is usual on one phase: 32 A for a charger, and for other devices the unbalance that
# VDE-AR-N 4100 allows a connection.
ONE_PHASE_CHARGER_KW, ONE_PHASE_KW = 7.4, 4.6
# A factor for each hour of the day.
DayShape: TypeAlias = Annotated[
    list[Annotated[float, Field(gt=0, le=10)]], Field(min_length=24, max_length=24)
]


def _phases(most_kw: float) -> Any:
    meaning = f"1 or 3; null is 1 in a single-phase home or up to {most_kw} kW, and else 3"
    return setting(None, "", meaning)


def _cop(given: Any) -> float | str:
    if given in ("air", "ground"):
        return str(given)
    with suppress(TypeError, ValueError):
        if 0 < float(given) <= 10:
            return float(given)
    raise ValueError(f"{given} is given; expected a number above 0 and at most 10, air or ground")


def _count() -> Any:
    meaning = "Or so many, beside those of the grid or a register; it may exceed the homes"
    return setting(None, "", meaning, ge=0, le=10_000_000)


class _DeviceSpec(Settings):
    @field_validator("phases", check_fields=False)
    @classmethod
    def _one_or_three(cls, phases: int | None) -> int | None:
        if phases not in (None, 1, 3):
            raise ValueError("give 1, 3 or null")
        return phases


class EvSpec(_DeviceSpec):
    """Electric vehicles. Each has a charging session a day, unless `km_per_year` is set."""

    share: float = setting(1.0, "", "Share of homes with an EV", ge=0, le=1)
    count: int | None = _count()
    charger_kw: PowerMix = setting(11.0, "kW", "Highest charging power")
    behaviour: Literal["private", "public", "workplace"] = setting(
        "private", "", "Kind of charger whose arrival, stay and energy statistics apply"
    )
    session_kwh: tuple[float, float] | None = setting(
        None, "kWh", "Draw each request evenly from [least, most]; null follows the statistics"
    )
    phases: int | None = _phases(ONE_PHASE_CHARGER_KW)
    km_per_year: YearlyMix | None = setting(
        None, "km", "If set, cars drive, and ask for what they have used since they last charged"
    )
    kwh_per_100km: float = setting(
        18.0, "kWh", "Used in driving, with charging losses; 1% more a K below 15 °C", gt=0, le=500
    )
    plug_ins_per_week: float = setting(
        3.0, "", "How often a car that drives is plugged in, unless it is low sooner", ge=0, le=7
    )
    battery_kwh: PowerMix = setting(60.0, "kWh", "Usable capacity, for driving and for V2G")
    v2g_share: float = setting(0.0, "", "Share of the cars that may discharge", ge=0, le=1)
    v2g_reserve: float = setting(
        0.3, "", "State of charge below which a car never discharges", ge=0, le=1
    )
    efficiency: float = setting(0.92, "", "Of the charger, in each direction", gt=0, le=1)
    opt_out_share: float = setting(
        0.0, "", "Share of drivers who charge on arrival, whatever the price or plan", ge=0, le=1
    )
    early_share: float = setting(
        0.0, "", "Share of stays that end earlier than the driver said", ge=0, le=1
    )
    early_hours: float = setting(2.0, "h", "How much earlier", gt=0, le=48)
    ready_hours: float | None = setting(
        None,
        "h",
        "Planners fill a car so long before its stated departure; null is `early_hours` if any "
        "stay ends early, and else 0",
        ge=0,
        le=48,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.session_kwh and not 0 <= self.session_kwh[0] <= self.session_kwh[1]:
            raise ValueError("session_kwh must be [least, most] with 0 <= least <= most")
        if self.session_kwh and self.km_per_year:
            raise ValueError("give session_kwh or km_per_year, and set the other to null")
        return self


class PvSpec(_DeviceSpec):
    """Rooftop PV, in addition to any that the grid already has."""

    share: float = setting(0.3, "", "Share of homes given PV", ge=0, le=1)
    count: int | None = _count()
    peak_kw: PowerMix = setting(5.0, "kW", "Installed power of each system")
    phases: int | None = _phases(ONE_PHASE_KW)
    tilt: TiltMix = setting([20.0, 35.0, 45.0], "°", "With `data.weather`: from the horizontal")
    azimuth: AzimuthMix = setting(
        {90.0: 0.1, 135.0: 0.2, 180.0: 0.4, 225.0: 0.2, 270.0: 0.1},
        "°",
        "With `data.weather`: 90 is east, 180 south, 270 west. South of the equator, the default "
        "is mirrored",
    )
    losses: float = setting(
        0.05, "", "With `data.weather`: to dirt, mismatch and wiring", ge=0, lt=1
    )
    inverter_share: float = setting(
        0.9, "", "With `data.weather`: the inverter's limit, as a share of `peak_kw`", gt=0, le=1
    )

    def facing_north(self) -> Self:
        """Return it with each roof's north and south exchanged."""
        azimuths, shares = sizes_and_shares(self.azimuth)
        mirrored = zip(((180 - azimuths) % 360).tolist(), shares.tolist(), strict=True)
        return self.model_copy(update={"azimuth": dict(sorted(mirrored))})


class BatterySpec(_DeviceSpec):
    """Home batteries. They start half full."""

    share: float = setting(0.0, "", "Share of homes with a battery", ge=0, le=1)
    capacity_kwh: EnergyMix = setting(10.0, "kWh", "Usable capacity")
    power_kw: PowerMix = setting(5.0, "kW", "Highest charging and discharging power")
    efficiency: float = setting(0.95, "", "Efficiency in each direction", gt=0, le=1)
    phases: int | None = _phases(ONE_PHASE_KW)
    with_pv: bool = setting(False, "", "Give batteries to the homes with PV first")


class HeatPumpSpec(_DeviceSpec):
    """Heat pumps, each heating a house with one thermal mass."""

    share: float = setting(0.0, "", "Share of homes with a heat pump", ge=0, le=1)
    count: int | None = _count()
    power_kw: PowerMix | None = setting(
        3.0,
        "kW",
        "The compressor's electric power; null sizes it to heat its house at `sized_for_c`",
    )
    cop: Annotated[float | Literal["air", "ground"], PlainValidator(_cop)] = setting(
        3.0, "", "Heat for each unit of electricity, up to 10; a source makes it follow the weather"
    )
    loss_kw_per_k: SmallMix = setting(0.2, "kW/K", "Heat loss to the outside")
    mass_kwh_per_k: EnergyMix = setting(10.0, "kWh/K", "Thermal mass of the house")
    min_c: float = setting(19.5, "°C", "Lower edge of the comfort band", ge=0, le=40)
    setpoint_c: float = setting(20.5, "°C", "What the thermostat holds", ge=0, le=40)
    max_c: float = setting(22.0, "°C", "Upper edge of the comfort band", ge=0, le=40)
    phases: int | None = _phases(ONE_PHASE_KW)
    floor_share: float = setting(
        0.0,
        "",
        "Share with floor heating, the best insulated first; others have radiators",
        ge=0,
        le=1,
    )
    backup_kw: MixFromZero = setting(0.0, "kW", "A resistance heater for what the compressor lacks")
    sized_for_c: float = setting(
        -7.0, "°C", "The bivalence point, where `power_kw` is null", ge=-40, le=10
    )
    hot_water_kwh: float = setting(0.0, "kWh", "Heat for hot water each day", ge=0, le=1000)
    gains_kw: float = setting(0.0, "kW", "Free heat from people, appliances and sun", ge=0, le=100)
    lag_hours: float = setting(
        0.0, "h", "The time constant with which the heat loss follows the weather", ge=0, le=200
    )
    heating_hours: Literal["steady", "measured"] | DayShape = setting(
        "steady", "", "A factor on the heat demand for each hour from midnight, or a named rhythm"
    )
    swing_k: float = setting(
        0.0, "K", "Unsteered thermostats cycle so widely, as far as the comfort band allows", ge=0
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_c", "setpoint_c", "max_c")
        return self
