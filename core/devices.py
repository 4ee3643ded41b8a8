"""Plain descriptions of devices, as a scenario gives them."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from feederlab.core.settings import Settings, require_order, setting

# The most that is usual on one phase: 32 A for a charger, and for other devices the unbalance that
# VDE-AR-N 4100 allows a connection.
ONE_PHASE_CHARGER_KW, ONE_PHASE_KW = 7.4, 4.6


def _phases(most_kw: float) -> Any:
    meaning = f"1 or 3; null is 1 in a single-phase home or up to {most_kw} kW, and else 3"
    return setting(None, "", meaning)


class _DeviceSpec(Settings):
    @field_validator("phases", check_fields=False)
    @classmethod
    def _one_or_three(cls, phases: int | None) -> int | None:
        if phases not in (None, 1, 3):
            raise ValueError("give 1, 3 or null")
        return phases


class EvSpec(_DeviceSpec):
    """Electric vehicles: one charging session a day for each."""

    share: float = setting(1.0, "", "Share of homes with an EV", ge=0, le=1)
    charger_kw: float = setting(11.0, "kW", "Highest charging power", gt=0, le=1000)
    behaviour: Literal["private", "public", "workplace"] = setting(
        "private", "", "Kind of charger whose arrival, stay and energy statistics apply"
    )
    session_kwh: tuple[float, float] | None = setting(
        None, "kWh", "Draw each request evenly from [least, most]; null follows the statistics"
    )
    phases: int | None = _phases(ONE_PHASE_CHARGER_KW)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.session_kwh and not 0 <= self.session_kwh[0] <= self.session_kwh[1]:
            raise ValueError("session_kwh must be [least, most] with 0 <= least <= most")
        return self


class PvSpec(_DeviceSpec):
    """Rooftop PV, in addition to any that the grid already has."""

    share: float = setting(0.3, "", "Share of homes given PV", ge=0, le=1)
    peak_kw: float = setting(5.0, "kW", "Installed power of each system", gt=0, le=1000)
    phases: int | None = _phases(ONE_PHASE_KW)


class BatterySpec(_DeviceSpec):
    """Home batteries. They start half full."""

    share: float = setting(0.0, "", "Share of homes with a battery", ge=0, le=1)
    capacity_kwh: float = setting(10.0, "kWh", "Usable capacity", gt=0, le=10_000)
    power_kw: float = setting(5.0, "kW", "Highest charging and discharging power", gt=0, le=1000)
    efficiency: float = setting(0.95, "", "Efficiency in each direction", gt=0, le=1)
    phases: int | None = _phases(ONE_PHASE_KW)


class HeatPumpSpec(_DeviceSpec):
    """Heat pumps, each heating a house with one thermal mass."""

    share: float = setting(0.0, "", "Share of homes with a heat pump", ge=0, le=1)
    power_kw: float = setting(3.0, "kW", "Highest electric power", gt=0, le=1000)
    cop: float = setting(3.0, "", "Heat delivered for each unit of electricity", gt=0, le=10)
    loss_kw_per_k: float = setting(0.2, "kW/K", "Heat loss to the outside", gt=0, le=100)
    mass_kwh_per_k: float = setting(10.0, "kWh/K", "Thermal mass of the house", gt=0, le=10_000)
    min_c: float = setting(19.5, "°C", "Lower edge of the comfort band", ge=0, le=40)
    setpoint_c: float = setting(20.5, "°C", "What the thermostat holds", ge=0, le=40)
    max_c: float = setting(22.0, "°C", "Upper edge of the comfort band", ge=0, le=40)
    phases: int | None = _phases(ONE_PHASE_KW)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(self, "min_c", "setpoint_c", "max_c")
        return self
