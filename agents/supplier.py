"""The supplier buys upstream, offers the supply curve and bills the consumers."""

import math
import re
from typing import Literal, Self

import mesa
import numpy as np
from pydantic import model_validator

from feederlab.agents.accounts.billing import LocalPrices
from feederlab.agents.accounts.ledger import OUTSIDE, SUPPLIER, Ledger
from feederlab.agents.channel import Channel
from feederlab.agents.messages import OPERATOR, SupplyOffer
from feederlab.agents.role import Role
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats
from feederlab.core.currency import DEFAULT_CURRENCY
from feederlab.core.settings import FieldError, Settings, setting
from feederlab.market.curves import (
    MAX_WHOLESALE,
    NARROWEST_BAND,
    PRICE_CAP,
    PRICE_FLOOR,
    PriceBand,
    SupplyCurves,
)

_UNIT = "EUR/kWh"


class PriceSettings(Settings):
    """Prices. Each is an assumption: replace it with your own."""

    currency: str = setting(
        DEFAULT_CURRENCY, "", "The code that labels all money, such as USD; nothing is converted"
    )
    wholesale: list[float] | None = setting(
        None,
        _UNIT,
        "For import and export: one price, or 24 by clock hour; null derives it from load, "
        "wind and PV",
    )
    built_in: Literal["smooth", "volatile"] = setting(
        "smooth",
        "",
        "That derived price; `volatile` has the spikes and negative hours of 2024",
    )
    spread: float = setting(
        1.0, "", "Multiplies each wholesale price's distance from the run's mean", ge=0, le=10
    )
    published_at: int | None = setting(
        None,
        "h",
        "The clock hour from which tomorrow's wholesale prices are known; with null, designs know "
        "all of them ahead, and homes that answer a tariff from 13:00",
        ge=0,
        le=23,
    )
    adjustment_mape: float = setting(
        0.1, "", "Mean absolute difference of the adjustment price from wholesale", ge=0, le=0.5
    )
    imbalance_penalty: float = setting(
        0.3, "", "Imbalance is worse than the adjustment price by this share", ge=0, le=10
    )
    imbalance_cost: float = setting(
        0.0, _UNIT, "Real cost of each kWh that the supplier's forecast is off by", ge=0, le=100
    )
    reaction: float = setting(
        0.0,
        "EUR/kWh per kW",
        "The wholesale price rises so with each home's flexible load, as other feeders shift alike",
        ge=0,
        le=100,
    )
    retail: float = setting(
        0.30, _UNIT, "The flat price that consumers pay; see `tariff`", ge=0, le=100
    )
    export: float = setting(0.07, _UNIT, "What consumers get for export", ge=-100, le=100)
    lost_load: float = setting(5.0, _UNIT, "Value of lost firm load", ge=0, le=10_000)
    ev_unserved: float = setting(1.0, _UNIT, "Value of undelivered EV energy", ge=0, le=10_000)
    battery_wear: float = setting(0.03, _UNIT, "Wear for each kWh discharged", ge=0, le=100)
    v2g_wear: float = setting(0.05, _UNIT, "The same for a car's battery", ge=0, le=100)
    hot_water_late: float = setting(
        0.5, _UNIT, "Cost of electricity that hot water does not get in time", ge=0, le=10_000
    )
    discomfort: float = setting(
        0.5, "EUR/(K h)", "Cost of a home below its comfort band", ge=0, le=1000
    )

    @model_validator(mode="before")
    @classmethod
    def _one_price(cls, fields: object) -> object:
        if isinstance(fields, dict) and isinstance(fields.get("wholesale"), str | int | float):
            return fields | {"wholesale": [fields["wholesale"]]}
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not re.fullmatch("[A-Z]{3}", self.currency):
            problem = f"currency is '{self.currency}', but must be three capitals, such as USD"
            raise FieldError("currency", problem)
        prices = self.wholesale
        if prices is not None and len(prices) not in (1, 24):
            raise ValueError(f"wholesale has {len(prices)} prices, but must have 1 or 24")
        if prices and max(map(abs, prices)) > MAX_WHOLESALE:
            raise ValueError(
                f"wholesale must lie from {-MAX_WHOLESALE:g} to {MAX_WHOLESALE:g} "
                f"{self.currency}/kWh; divide {self.currency}/MWh by 1000"
            )
        return self


class UpstreamSettings(Settings):
    """What lies behind the transformer: wind, and a conventional plant for the rest."""

    supply: Literal["wholesale", "paper"] = setting(
        "wholesale", "", "Supply curve: the wholesale price, or that of Doumen et al."
    )
    wind_kw_per_household: float = setting(2.0, "kW", "Installed wind power", ge=0, le=10_000)
    plant_kg_per_kwh: float = setting(0.6, "kg/kWh", "CO2 of the conventional plant", ge=0, le=10)
    generator_kg_per_kwh: float = setting(0.45, "kg/kWh", "CO2 of fossil generators", ge=0, le=10)
    plant_kw_per_household: float = setting(
        2.0, "kW", "Paper curve: what the plant adds by the top price", ge=0, le=10_000
    )
    bottom_price: float = setting(
        -0.10, _UNIT, "Paper curve: where wind starts to deliver", gt=PRICE_FLOOR, lt=0
    )
    top_price: float = setting(
        0.30, _UNIT, "Paper curve: where the plant is at full power", gt=0, lt=PRICE_CAP
    )


def paper_supply(
    wind_kw: Floats, households: int, upstream: UpstreamSettings, band: PriceBand = NARROWEST_BAND
) -> SupplyCurves:
    """Return the curve of Doumen et al. (2020), figure 3, with a scarcity step at the cap."""
    prices = np.empty((len(wind_kw), 4))
    prices[:] = upstream.bottom_price, 0.0, upstream.top_price, band.cap
    plant_kw = upstream.plant_kw_per_household * households
    kw = wind_kw[:, None] + (0.0, 0.0, plant_kw, plant_kw)
    kw[:, 0] = 0.0
    return SupplyCurves(prices, kw, band)


class Supplier(Role):
    """Serves every consumer. Its decision is `supply_curves`.

    Attributes:
        import_kwh: What each consumer has drawn in the scored steps; `export_kwh` likewise.
    """

    def __init__(
        self,
        model: mesa.Model,
        world: World,
        upstream: UpstreamSettings,
        prices: PriceSettings,
        channel: Channel,
        ledger: Ledger,
    ) -> None:
        super().__init__(model)
        self._world = world
        self._upstream = upstream
        self._channel = channel
        self._ledger = ledger
        self._households = world.population.households
        self._wind_forecast_kw = np.full(world.clock.steps, np.nan)
        self.import_kwh: Floats = model.billing.meters.import_kwh
        self.export_kwh: Floats = model.billing.meters.export_kwh

    def wind_kw(self, steps: range) -> Floats:
        """Return the wind now, in the first step, and its forecast for the others."""
        forecast_kw = self._wind_forecast_kw
        for step in steps[1:]:
            if math.isnan(forecast_kw.item(step)):
                forecast_kw[step] = self._world.wind_kw(step, forecast=True)
        kw = forecast_kw[steps.start : steps.stop].copy()
        kw[0] = self._world.wind_kw(steps.start)
        return kw

    def supply_curves(self, steps: range, band: PriceBand) -> SupplyCurves:
        """Return what it offers in each step, at the wholesale prices that are known by now.

        Args:
            steps: The steps that the market clears, beginning with the present one.
            band: The market's floor and cap. It is widened where a step's price comes near one.
        """
        if self._upstream.supply == "paper":
            return paper_supply(self.wind_kw(steps), self._households, self._upstream, band)
        wholesale = self._world.known_prices[steps.start : steps.stop, None].copy()
        return SupplyCurves(wholesale, np.zeros(wholesale.shape), band.around(wholesale))

    def offer(self, steps: range, band: PriceBand = NARROWEST_BAND) -> SupplyCurves:
        """Send the operator its supply curves; return them as they arrive."""
        offer = SupplyOffer(self.supply_curves(steps, band), sender=SUPPLIER, receiver=OPERATOR)
        return self._channel.send(offer).curves

    def bill(
        self,
        step: int,
        net_kw: Floats,
        scored: bool,
        local: LocalPrices | tuple[Floats, float] | None = None,
        device_kwh: Floats | None = None,
    ) -> None:
        """Bill the consumers at their tariffs, by way of `Billing.bill`.

        Args:
            step: The step that has just been run.
            net_kw: Each consumer's import less its export.
            scored: Whether the step counts in the summary.
            local: The design's price at each consumer and upstream, if a tariff follows them.
            device_kwh: What each consumer's controllable devices have drawn, if a tariff needs it.
        """
        self.model.billing.bill(step, net_kw, LocalPrices(*local) if local else None, device_kwh)

    def buy(self, step: int, kw: float) -> None:
        """Book the purchase of `kw`, the consumers' net power in a step, at the wholesale price."""
        kwh = kw * self._world.clock.step_hours
        price = float(self._world.series.wholesale[step])
        self._ledger.book(step, SUPPLIER, OUTSIDE, "wholesale", kwh, kwh * price)
