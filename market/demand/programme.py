"""The rules of a programme: when it may call, and what it pays (section 2.3 of the thesis)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from feederlab.core.arrays import Floats, clip
from feederlab.core.clock import Clock
from feederlab.core.settings import Settings, setting
from feederlab.market.baselines import EventRows

_PRICE = {"ge": 0, "le": 1e4}


class ProgrammeSettings(Settings):
    """An event's timing, the limits on calling one, and payment."""

    notice_minutes: int = setting(120, "min", "From notification to deployment", ge=0, le=1440)
    ramp_minutes: int = setting(30, "min", "From deployment to full response", ge=0, le=240)
    max_hours: float = setting(4.0, "h", "Longest sustained response", gt=0, le=12)
    recovery_minutes: int = setting(120, "min", "From release to normal load", ge=1, le=1440)
    hours: tuple[float, float] = setting((7, 22), "h", "Clock hours within which events fall")
    max_events_per_day: int = setting(1, "", "On one calendar day", ge=0)
    max_events_per_week: int = setting(2, "", "In any seven days", ge=0)
    min_kw: float = setting(100.0, "kW", "No event is declared for less", ge=0)
    service: Literal["energy", "capacity"] = setting("energy", "", "Pay by equation 2.4 or 2.5")
    capacity_price: float = setting(1.0, "EUR/kW", "For each event of a capacity service", **_PRICE)
    max_paid_share: float = setting(1.2, "", "Of what was asked; more is not paid", ge=1, le=100)
    mandatory: bool | None = setting(
        None, "", "Whether a shortfall is penalised; null means for capacity and `dr-csp-lmp`"
    )
    required_share: float = setting(0.8, "", "Of what was asked; less is penalised", ge=0, le=1)
    penalty: float = setting(0.5, "EUR/kWh", "For what is missing of that", **_PRICE)
    csp_share: float = setting(0.2, "", "What a provider keeps of its consumers' pay", ge=0, le=1)


@dataclass(frozen=True)
class DrEvent(EventRows):
    """A declared event. Arrays are (steps of the sustained response, consumers).

    Attributes:
        recovered: The step from which loads are normal again.
        worth: What delivering all that is asked earns in each step, in EUR an hour.
        surcharge: What is added to the tariff, in EUR/kWh.
    """

    number: int
    recovered: int
    asked_kw: Floats
    worth: Floats
    surcharge: Floats


def may_start(
    clock: Clock, start: int, earlier: Sequence[DrEvent], rules: ProgrammeSettings
) -> bool:
    """Whether the limits on calling allow an event from a step."""
    day = clock.day_of(start)
    days_ago = [day - clock.day_of(event.start) for event in earlier]
    return (
        days_ago.count(0) < rules.max_events_per_day
        and sum(ago < 7 for ago in days_ago) < rules.max_events_per_week
    )


def payments(
    event: DrEvent, response_kw: Floats, hours: float, rules: ProgrammeSettings, mandatory: bool
) -> tuple[Floats, Floats]:
    """Return each consumer's pay and penalty for a measured response, (steps, consumers)."""
    asked_kwh, worth = event.asked_kw.sum(axis=0) * hours, event.worth.sum(axis=0) * hours
    paid_kwh = clip(response_kw.sum(axis=0) * hours, 0.0, rules.max_paid_share * np.abs(asked_kwh))
    if rules.service == "capacity":
        pay = (worth > 0) * rules.capacity_price * paid_kwh / (len(response_kw) * hours)
    else:
        pay = paid_kwh * worth / np.maximum(asked_kwh, 1e-12)
    missing_kwh = np.maximum(rules.required_share * asked_kwh - paid_kwh, 0.0) * (worth > 0)
    return pay, rules.penalty * missing_kwh * mandatory
