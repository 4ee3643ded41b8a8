"""The fields of a scenario. Their defaults are the built-in `winter-week`."""

import datetime as dt
import zoneinfo
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from feederlab.agents.aggregator import AggregatorSettings
from feederlab.agents.bidding import BiddingSettings
from feederlab.agents.dso import DsoSettings
from feederlab.agents.lost_messages import CommunicationSettings
from feederlab.agents.planned_bidding import PlanSettings
from feederlab.agents.supplier import PriceSettings, UpstreamSettings
from feederlab.agents.world import ForecastSettings
from feederlab.core.devices import BatterySpec, EvSpec, HeatPumpSpec, PvSpec
from feederlab.core.resources import Generator, ListedConsumer
from feederlab.core.settings import RowError, Settings, setting
from feederlab.market.contract.settings import ContractSettings
from feederlab.market.flexdlm.offers import check_offers
from feederlab.market.flexdlm.settings import FlexDlmSettings
from feederlab.market.hmp import HmpSettings
from feederlab.scenarios.attachments import is_grid_file
from feederlab.scenarios.data_settings import DataSettings
from feederlab.scenarios.demand_response import DemandResponseSettings
from feederlab.scenarios.grids import GridSettings, load_feeder, unknown_bus
from feederlab.scenarios.planners import OptimumSettings, RhcSettings, VppSettings
from feederlab.scenarios.readers.zones import time_zone

FORMAT_VERSION = 2
_MOST_HOMES = 10_000_000
_STEP_MINUTES = (1, 5, 10, 15, 20, 30, 60)


class Place(Settings):
    """Some homes at one bus."""

    bus: int = setting(..., "", "The bus's index in the grid", ge=0)
    count: int = setting(1, "", "How many", ge=0, le=1_000_000)


class HouseholdSettings(Settings):
    """The homes and their devices."""

    count: int | None = setting(
        None,
        "",
        "Homes, dealt out to the grid's home connections, or else its loads; null is one for each",
        ge=1,
        le=_MOST_HOMES,
    )
    places: list[Place] = setting([], "", "Or where the homes are, in place of the grid's own")
    ev: EvSpec = EvSpec()
    pv: PvSpec = PvSpec()
    battery: BatterySpec = BatterySpec()
    heat_pump: HeatPumpSpec = HeatPumpSpec()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.count and self.places:
            raise ValueError("give count or places, not both")
        if (homes := sum(own.count for own in self.places)) > _MOST_HOMES:
            raise ValueError(f"places has {homes:,} homes, and the limit is {_MOST_HOMES:,}")
        return self


class WeatherSettings(Settings):
    """The outside temperature, which only heat pumps feel: two cosines around a mean."""

    mean_c: float = setting(9.5, "°C", "Mean of the year", ge=-40, le=40)
    season_k: float = setting(9.0, "K", "Below the mean on 20 January, above in July", ge=0, le=40)
    day_k: float = setting(3.0, "K", "Above the day's mean at 15:00, below at 03:00", ge=0, le=20)


class RecordSettings(Settings):
    """What a result holds beyond its usual tables."""

    consumers: bool = setting(False, "", "Every consumer's net power in every step")
    inputs: Literal["all", "no-meters", "none"] = setting(
        "all", "", "Whose used part a result carries; `no-meters` leaves out meters and sessions"
    )


class Scenario(Settings):
    """Everything that decides a run."""

    format_version: int = setting(FORMAT_VERSION, "", "Version of this file's format", ge=1)
    name: str = setting("scenario", "", "Shown in reports; a file's name by default", min_length=1)
    description: str = setting("", "", "Shown in reports")
    mechanism: str = setting("flmp", "", "What `run` uses unless told otherwise")
    compare: list[str] = setting(
        ["none", "curtail", "flmp", "hmp"], "", "What `compare` runs unless told otherwise"
    )
    seed: int = setting(1, "", "Source of all randomness", ge=0)
    start: dt.date = setting(
        dt.date(2016, 1, 25),
        "",
        "First day",
        ge=dt.date(1980, 1, 1),
        le=dt.date(2200, 1, 1),
    )
    days: int = setting(7, "days", "Length of the run", ge=1, le=3660)
    warm_up_days: int = setting(0, "days", "Days at the start left out of the scores", ge=0)
    cool_down_days: int = setting(0, "days", "Days at the end left out of the scores", ge=0)
    step_minutes: int = setting(15, "min", "Length of a step: 1, 5, 10, 15, 20, 30 or 60")
    timezone: str = setting("Europe/Berlin", "", "IANA zone of clock times and days")
    grid: GridSettings = GridSettings()
    households: HouseholdSettings = HouseholdSettings()
    data: DataSettings = DataSettings()
    consumers: list[ListedConsumer] = setting([], "", "Consumers in place of the grid's own loads")
    generators: list[Generator] = setting([], "", "Generators, each with a meter of its own")
    aggregators: AggregatorSettings = AggregatorSettings()
    upstream: UpstreamSettings = UpstreamSettings()
    prices: PriceSettings = PriceSettings()
    weather: WeatherSettings = WeatherSettings()
    forecast: ForecastSettings = ForecastSettings()
    dso: DsoSettings = DsoSettings()
    bidding: BiddingSettings = BiddingSettings()
    communication: CommunicationSettings = CommunicationSettings()
    plan: PlanSettings = PlanSettings()
    hmp: HmpSettings = HmpSettings()
    flexdlm: FlexDlmSettings = FlexDlmSettings()
    contract: ContractSettings = ContractSettings()
    demand_response: DemandResponseSettings = DemandResponseSettings()
    vpp: VppSettings = VppSettings()
    rhc: RhcSettings = RhcSettings()
    optimum: OptimumSettings = OptimumSettings()
    record: RecordSettings = RecordSettings()

    @field_validator("step_minutes")
    @classmethod
    def _whole_steps(cls, minutes: int) -> int:
        if minutes not in _STEP_MINUTES:
            raise ValueError(f"{minutes} is not one of {', '.join(map(str, _STEP_MINUTES))}")
        return minutes

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if not isinstance(time_zone(name), zoneinfo.ZoneInfo):
            raise ValueError(f"'{name}' is no IANA time zone; use one such as Europe/Berlin")
        return name

    @model_validator(mode="after")
    def _some_days_scored(self) -> Self:
        if self.warm_up_days + self.cool_down_days >= self.days:
            raise ValueError(
                f"days ({self.days}) must exceed warm_up_days ({self.warm_up_days}) plus "
                f"cool_down_days ({self.cool_down_days}), or no day is scored"
            )
        return self

    @model_validator(mode="after")
    def _tables_fit(self, info: ValidationInfo) -> Self:
        # A result must open whatever has become of its grid. A run names a file that is missing.
        is_missing = is_grid_file(self.grid.source) and not Path(self.grid.source).exists()
        if is_missing or (info.context or {}).get("has_run"):
            return self
        for table in ("consumers", "generators", "households.places"):
            if self.grid.source != "none" and (rows := attrgetter(table)(self)):
                buses = load_feeder(self.grid).network.bus_ids
                found = {row: unknown_bus(own.bus, buses) for row, own in enumerate(rows)}
                if problems := {row: problem for row, problem in found.items() if problem}:
                    raise RowError(table, problems)
        market = self.flexdlm
        if market.offers:
            periods = 24 * 60 // (market.product_minutes or self.step_minutes)
            payback = periods * 3 // 2 if market.payback_across_midnight else periods
            loaded = np.array(
                [own.bus for own in self.consumers] or load_feeder(self.grid).loads.bus
            )
            problem = partial(unknown_bus, known=loaded, what="bus with a load")
            check_offers(market.offers, periods, payback, problem, "flexdlm.offers")
        return self
