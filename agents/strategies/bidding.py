"""The standard bidding strategy: the curves of Doumen et al. (2020), figure 1."""

from collections.abc import Collection, Iterator
from typing import Any, Self, TypeAlias

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from feederlab.agents.devices.base import Devices, Envelope
from feederlab.core.arrays import Floats, clip
from feederlab.core.blocks import total
from feederlab.core.currency import currency
from feederlab.core.notes import Note
from feederlab.core.settings import Settings, setting
from feederlab.market.curves import MAX_WHOLESALE, NARROWEST_BAND, Curves, PriceBand, Ramps

# The prices between which curves slope, by the name of their field.
Ranges: TypeAlias = dict[str, tuple[float, float]]
_UNIT = "EUR/kWh"
# Cars and heat pumps look this far ahead: about a night's stay, and always within the prices that
# the day-ahead auction has published.
OUTLOOK_HOURS = 12
# Cheap and dear prices are those that a tenth of the time undercuts or exceeds, so that one spike
# does not set the ranges.
_EXTREME_SHARE = 0.1
# A range spans at least this much, so that a fraction of a cent does not swing all devices at once.
_LEAST_SPAN = 0.02
_V2G_SPAN = 0.05
# The batteries' default ranges suit a day with this middle price, and this much from cheap to dear.
_USUAL_MIDDLE = 0.1
_USUAL_SPREAD = 0.2
# PV stops where export starts to cost money, whatever the day's other prices are.
_FOLLOWING = ("ev", "heat_pump", "battery_charge", "battery_discharge")
# Leaves room for a market's price bias between any curve and the market's cap or floor.
_BIAS_ROOM = 0.25
# A generator's bid needs some width to slope over, and stays this far from the cap and the floor.
_LEAST_WIDTH = 1e-3
_GENERATOR_ROOM = 0.05


class BiddingSettings(Settings):
    """The prices between which each curve slopes, as [from, to]; null follows the prices.

    A range that is given stays fixed. One that is left out or null follows the wholesale prices,
    as `moved_ranges` says. Its default then holds only under the paper's supply curve.
    """

    ev: tuple[float, float] = setting((0.0, 0.2), _UNIT, "From full power to the even spread")
    pv: tuple[float, float] = setting((-0.03, 0.0), _UNIT, "From no output to full output")
    heat_pump: tuple[float, float] = setting(
        (0.0, 0.2), _UNIT, "From heating to the top of the comfort band to holding its bottom"
    )
    battery_charge: tuple[float, float] = setting(
        (0.04, 0.09), _UNIT, "From charging at full power to rest"
    )
    battery_discharge: tuple[float, float] = setting(
        (0.14, 0.2), _UNIT, "From rest to discharging at full power"
    )

    @model_validator(mode="before")
    @classmethod
    def _null_is_not_given(cls, fields: object) -> object:
        if not isinstance(fields, dict):
            return fields
        return {k: v for k, v in fields.items() if v is not None or k not in cls.model_fields}

    @model_serializer(mode="wrap")
    def _not_given_is_null(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {k: None if self.follows(k) else v for k, v in serialise(self).items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, (low, high) in self:
            if not -MAX_WHOLESALE <= low <= high - 1e-4 <= MAX_WHOLESALE - 1e-4:
                raise ValueError(
                    f"{name} is [{low}, {high}], but must be two rising prices, at least 0.0001 "
                    f"apart, from {-MAX_WHOLESALE:g} to {MAX_WHOLESALE:g} EUR/kWh"
                )
        if self.battery_charge[1] > self.battery_discharge[0]:
            raise ValueError("battery_charge must end at or below the start of battery_discharge")
        return self

    def follows(self, name: str) -> bool:
        """Whether a range follows the prices. A battery's two ranges do so together or not."""
        return _follows(name, self.model_fields_set)

    def at_prices(self, today: Floats, coming: Floats) -> "BiddingSettings":
        """Return the ranges, given the wholesale prices of the day and of the coming hours."""
        return self.model_copy(update=self.moved_ranges(today, coming))

    def moved_ranges(self, today: Floats, coming: Floats) -> Ranges:
        """Return those of them that follow the prices.

        Even charging pays the mean of the coming prices, so a car or a heat pump takes more than
        it must only below that mean. A battery's default ranges are centred on the day's prices,
        and stretched if those spread more widely than usual.
        """
        mean = total(coming) / len(coming)
        ahead = min(_cheap_and_dear(coming)[0], mean - _LEAST_SPAN), mean
        cheap, dear = _cheap_and_dear(today)
        stretch = max((dear - cheap) / _USUAL_SPREAD, 1.0)
        shift = (cheap + dear) / 2 - stretch * _USUAL_MIDDLE
        given = self.model_fields_set
        return {
            name: (shift + stretch * low, shift + stretch * high) if "battery" in name else ahead
            for name, (low, high) in vars(self).items()
            if _follows(name, given)
        }

    def notes(self, prices: Floats, devices: Collection[str], all_fixed: bool) -> Iterator[Note]:
        """Yield a note for each kind of device whose fixed range a run's prices have left."""
        battery = self.battery_charge[0], self.battery_discharge[1]
        for device, field, (low, high) in (
            ("ev", "bidding.ev", self.ev),
            ("heat_pump", "bidding.heat_pump", self.heat_pump),
            ("battery", "bidding.battery_charge to battery_discharge", battery),
        ):
            if device not in devices or (self.follows(device) and not all_fixed):
                continue
            shares = {"below": (prices < low).mean(), "above": (prices > high).mean()}
            if sides := [
                f"{side} it in {max(share, 0.01):.0%}" for side, share in shares.items() if share
            ]:
                cure = "" if all_fixed else " Set the range to null to have it follow the prices."
                yield Note.decisive(
                    "fixed-bidding-range",
                    f"The range of {field} is fixed at {low:g} to {high:g} {currency()}/kWh, and "
                    f"the price lies {' and '.join(sides)} of the steps. There these devices "
                    f"cannot tell a cheap hour from a dear one.{cure}",
                )

    def band(self, moved: Ranges | None = None) -> PriceBand:
        """Return the narrowest floor and cap that hold these ranges, some of them `moved`."""
        ranges = vars(self) | (moved or {})
        return NARROWEST_BAND.around(np.array(sum(ranges.values(), ())), _BIAS_ROOM)


def _follows(name: str, given: set[str]) -> bool:
    if name.startswith("battery"):
        return given.isdisjoint(("battery_charge", "battery_discharge"))
    return name in _FOLLOWING and name not in given


def _cheap_and_dear(prices: Floats) -> tuple[float, float]:
    ranked = np.sort(prices)
    place = int(_EXTREME_SHARE * len(prices))
    return ranked.item(place), ranked.item(-1 - place)


def standard_curves(
    group: Devices,
    envelope: Envelope,
    settings: BiddingSettings,
    bias: Floats | float = 0.0,
    band: PriceBand = NARROWEST_BAND,
) -> Curves:
    """Return the curves of all devices of one kind.

    Args:
        group: The devices.
        envelope: What they can do.
        settings: Where the curves slope.
        bias: Moves consumers' curves to higher prices and PV's to lower ones, so that both are
            more active at a given price.
        band: The market's floor and cap.
    """
    envelope = group.useful(envelope)
    least_kw, most_kw, _ = envelope
    if group.marginal_costs:
        lowest, highest = band.floor + _GENERATOR_ROOM, band.cap - _GENERATOR_ROOM
        first, last = (clip(cost, lowest, highest) for cost in group.marginal_costs)
        return Curves(most_kw, (Ramps(most_kw - least_kw, first, last + _LEAST_WIDTH),))
    shift = -bias if group.generates else bias
    ramps = []
    for stretch in group.stretches(envelope):
        start, end = getattr(settings, stretch.use)
        if stretch.selling_price:
            start = min(float(stretch.selling_price(end)), band.cap - _BIAS_ROOM)
            end = start + _V2G_SPAN
        ramps.append(Ramps(stretch.kw, start + shift, end + shift))
    return Curves(most_kw, tuple(ramps))
