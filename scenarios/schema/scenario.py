"""The fields of a scenario. Their defaults are the built-in `winter-week`."""

import datetime as dt
import zoneinfo
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from feederlab.agents.aggregator import AggregatorSettings
from feederlab.agents.dso import DsoSettings
from feederlab.agents.gaming import GamingSettings
from feederlab.agents.lost_messages import CommunicationSettings
from feederlab.agents.strategies.bidding import BiddingSettings
from feederlab.agents.supplier import PriceSettings, UpstreamSettings
from feederlab.agents.world.outcomes import ForecastSettings
from feederlab.core.catalogue import is_built_in
from feederlab.core.errors import nearest_name
from feederlab.core.resources import Generator, ListedConsumer
from feederlab.core.settings import FieldError, RowError, Settings, one_or_several, setting
from feederlab.grid.ageing import TransformerSettings
from feederlab.market.tariffs.settings import STANDARD, ScenarioTariff
from feederlab.readers.tables.zones import time_zone
from feederlab.scenarios.schema.data_settings import DataSettings
from feederlab.scenarios.schema.grid_settings import GridSettings
from feederlab.scenarios.schema.households import HouseholdSettings as HouseholdSettings
from feederlab.scenarios.schema.households import Place as Place
from feederlab.scenarios.schema.measured_settings import FitSettings
from feederlab.scenarios.schema.planning_settings import InvestSettings, ServiceSettings
from feederlab.scenarios.schema.sections import (
    DesignSettings,
    UnreadSection,
    bounds_the_optimum,
    sections_schema,
)

FORMAT_VERSION = 2
# The default designs. Reports take the first as the feeder that nobody manages.
UNMANAGED, DEFAULT_MECHANISM = "none", "flmp"
# A comparison that has both of these shows them side by side.
DEFAULT_PAIR = (DEFAULT_MECHANISM, "hmp")
# A market is tested against these, unless the user leaves them out.
STRONGEST_RULES = ("urgency", "paced", "forecast-tariff")
_USUAL_DESIGNS = (UNMANAGED, "curtail", "even", "dynamic", *DEFAULT_PAIR, "flmp-plan")
DEFAULT_COMPARE = (*_USUAL_DESIGNS, *STRONGEST_RULES)
SectionT = TypeVar("SectionT", bound=Settings)
_STEP_MINUTES = (1, 5, 10, 15, 20, 30, 60)


class WeatherSettings(Settings):
    """The outside temperature where `data.weather` has none: two cosines around a mean."""

    mean_c: float = setting(9.5, "°C", "Mean of the year", ge=-40, le=40)
    season_k: float = setting(9.0, "K", "Below the mean on 20 January, above in July", ge=0, le=40)
    day_k: float = setting(3.0, "K", "Above the day's mean at 15:00, below at 03:00", ge=0, le=20)


class RecordSettings(Settings):
    """What a result holds beyond its usual tables."""

    consumers: bool = setting(False, "", "Every consumer's net power in every step")
    devices: bool = setting(
        False, "", "Every device's power in every step, before and after dimming"
    )
    inputs: Literal["all", "no-meters", "none"] = setting(
        "all", "", "Input files copied into a result; `no-meters` leaves out meters and sessions"
    )
    trace: list[Annotated[int, Field(ge=0)]] = setting(
        [], "", "The steps, counted from 0, whose messages are listed in the table `trace`"
    )

    _as_list = field_validator("trace", mode="before")(one_or_several)


class Scenario(Settings):
    """Everything that decides a run. Each design's section is an attribute too."""

    # The designs' sections are not known here, so they are checked by `_with_sections`.
    model_config = ConfigDict(extra="allow")

    format_version: int = setting(FORMAT_VERSION, "", "Version of this file's format", ge=1)
    name: str = setting("scenario", "", "Shown in reports; a file's name by default", min_length=1)
    description: str = setting("", "", "Shown in reports")
    mechanism: str = setting(DEFAULT_MECHANISM, "", "What `run` uses unless told otherwise")
    compare: list[str] = setting(
        list(DEFAULT_COMPARE), "", "What `compare` runs unless told otherwise"
    )
    participation: Literal["assumed", "voluntary"] = setting(
        "assumed", "", "`voluntary`: in a market, homes bid against their tariff, and none loses"
    )
    outside_option: str | None = setting(
        STRONGEST_RULES[0],
        "",
        "The design against which none loses then; `compare` takes its best rule, and null shares "
        "no gains",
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
    transformers: TransformerSettings = TransformerSettings()
    households: HouseholdSettings = HouseholdSettings()
    data: DataSettings = DataSettings()
    fit: FitSettings = FitSettings()
    consumers: list[ListedConsumer] = setting([], "", "Consumers in place of the grid's own loads")
    generators: list[Generator] = setting([], "", "Generators, each with a meter of its own")
    aggregators: AggregatorSettings = AggregatorSettings()
    upstream: UpstreamSettings = UpstreamSettings()
    prices: PriceSettings = PriceSettings()
    tariff: ScenarioTariff = ScenarioTariff()
    weather: WeatherSettings = WeatherSettings()
    forecast: ForecastSettings = ForecastSettings()
    dso: DsoSettings = DsoSettings()
    bidding: BiddingSettings = BiddingSettings()
    gaming: GamingSettings = GamingSettings()
    communication: CommunicationSettings = CommunicationSettings()
    record: RecordSettings = RecordSettings()
    service: ServiceSettings = ServiceSettings()
    invest: InvestSettings = InvestSettings()

    @classmethod
    def all_fields(cls) -> dict[str, FieldInfo]:
        return cls.model_fields | sections_schema().model_fields

    def section(self, kind: type[SectionT]) -> SectionT:
        """Return a design's section by its class, which type checkers understand."""
        sections = (*vars(self).values(), *(self.model_extra or {}).values())
        found: SectionT = next(value for value in sections if isinstance(value, kind))
        return found

    @property
    def currency(self) -> str:
        """The code that labels its money."""
        return self.prices.currency

    def for_its_mechanism(self) -> Self:
        """Return it without the plug-ins' sections that its `mechanism` cannot be reading.

        A built-in design's result can then be run again where those plug-ins are missing.
        """
        copy = self.model_copy()
        is_ours = is_built_in("mechanisms", self.mechanism)
        copy.__pydantic_extra__ = {
            name: section
            for name, section in (self.model_extra or {}).items()
            if is_built_in("sections", name)
            or (isinstance(section, Settings) and (not is_ours or bounds_the_optimum(section)))
        }
        return copy

    @model_validator(mode="wrap")
    @classmethod
    def _with_sections(cls, fields: Any, check: ModelWrapValidatorHandler[Self]) -> Self:
        """Check the designs' sections, and report their errors together with all others."""
        if not isinstance(fields, dict):
            return check(fields)
        schema = sections_schema()
        problems: list[Any] = []
        sections: dict[str, Any] = {}
        declared = {name: value for name, value in fields.items() if name in cls.model_fields}
        unread = {
            name: value
            for name, value in fields.items()
            if isinstance(value, UnreadSection) and name not in schema.model_fields
        }
        try:
            rest = {name: value for name, value in fields.items() if name not in declared | unread}
            sections = dict(schema.model_validate(rest))
        except ValidationError as error:
            problems += error.errors()
        try:
            scenario = check(declared | sections | unread)
        except ValidationError as error:
            problems = error.errors() + problems
        if problems:
            raise ValidationError.from_exception_data(cls.__name__, problems)
        return scenario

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
            raise FieldError(
                "days",
                f"days ({self.days}) must exceed warm_up_days ({self.warm_up_days}) plus "
                f"cool_down_days ({self.cool_down_days}), or no day is scored",
            )
        return self

    @model_validator(mode="after")
    def _one_source_of_cars(self) -> Self:
        if self.data.sessions and self.households.ev.count is not None:
            raise FieldError(
                "households.ev.count",
                "data.sessions decides how many cars there are, so households.ev.count cannot; "
                "leave out one of them",
            )
        return self

    @model_validator(mode="after")
    def _tariffs_exist(self) -> Self:
        known = [STANDARD, *filter(None, (group.name for group in self.tariff.groups))]
        for row, place in enumerate(self.households.places):
            if place.tariff and place.tariff not in known:
                why = (
                    f"there is no tariff '{place.tariff}'; add it to tariff.groups, as "
                    f"{{name: {place.tariff}, energy: dynamic}}. "
                    + nearest_name(place.tariff, known)
                )
                raise RowError("households.places", {row: why})
        return self

    @model_validator(mode="after")
    def _sections_fit(self, info: ValidationInfo) -> Self:
        # A result must open whatever has become of its grid. A run names a file that is missing.
        if self.grid.is_missing or (info.context or {}).get("has_run"):
            return self
        for _, section in self:
            if isinstance(section, DesignSettings):
                section.check_against(self)
        return self
