"""`data.measured`, which a grid operator has measured, and the `fit` that follows from it."""

import datetime as dt
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from feederlab.core.devices import DayShape
from feederlab.core.settings import FieldError, Settings, setting
from feederlab.readers.series.dated import SeriesSettings
from feederlab.scenarios.schema.inputs import SHA256


class MeasuringPoint(Settings):
    """A place in the grid, and the columns that were measured there."""

    at: str | None = setting(
        None,
        "",
        "A transformer or line, as `trafo 0`, `line 3` or by its name; null is the grid's import",
        coerce_numbers_to_str=True,
    )
    column: str | None = setting(None, "", "The heading of the active power, or enough of it")
    reactive_column: str | None = setting(None, "", "The heading of the reactive power")
    current_columns: Annotated[list[str], Field(max_length=3)] = setting(
        [], "", "The headings of the phases' currents, in A; a single one stands for each phase"
    )


class Measured(MeasuringPoint, SeriesSettings):
    """Power that was measured in the grid."""

    file: str = setting("", "", "CSV, xlsx, Parquet or JSON; empty if you have only yearly figures")
    sha256: str | None = setting(None, "", SHA256)
    scale: float = setting(
        1.0, "", "Multiplies it, as for a current transformer's ratio; -1 if export is positive"
    )
    late_minutes: int = setting(
        0, "min", "By how much the file's times are later than the true ones", ge=-1440, le=1440
    )
    leave_out: list[tuple[dt.date, dt.date]] = setting(
        [], "", "The first and last day of each period that is not to count"
    )
    also: list[MeasuringPoint] = setting([], "", "Further places that the same file has")
    peak_kw: float | None = setting(
        None, "kW", "In place of a file: a year's highest power, as from a drag indicator", gt=0
    )
    yearly_kwh: float | None = setting(None, "kWh", "Likewise: a year's import less its export")

    @property
    def points(self) -> list[MeasuringPoint]:
        """Its own place, and the further ones."""
        return [self, *self.also]

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_yearly = self.peak_kw is not None or self.yearly_kwh is not None
        if bool(self.file) == is_yearly:
            raise ValueError("give either a file, or peak_kw and yearly_kwh, or one of those two")
        if not self.scale:
            raise FieldError("scale", "a scale of 0 leaves nothing; give 1, -1 or a ratio")
        if any(first > last for first, last in self.leave_out):
            raise FieldError("leave_out", "give each period as [first day, last day]")
        if self.also and not self.file:
            raise FieldError("also", "further places are columns of a file; name that, too")
        if len({point.at for point in self.points}) <= len(self.also):
            raise FieldError("also", "two places have the same `at`; give each its own")
        return self


RangedField = Literal[
    "fit.home_scale",
    "fit.business_scale",
    "fit.heat_loss_scale",
    "fit.pv_scale",
    "fit.distance_scale",
    "households.ev.share",
    "households.ev.count",
]


class FitInterval(Settings):
    """The values between which the measurements leave a field."""

    field: RangedField = setting(..., "", "Its dotted name")
    low: float = setting(..., "", "The lower end", ge=0)
    high: float = setting(..., "", "The upper end", ge=0)


def _scale(what: str) -> float:
    scale: float = setting(1.0, "", f"Multiplies {what}", gt=0, le=1000)
    return scale


class FitSettings(Settings):
    """What `feederlab calibrate` has found. It comes on top of all other settings."""

    home_scale: float = _scale("the homes' base load")
    business_scale: float = _scale("the base load of all other consumers")
    reactive_scale: float = _scale("the base load's reactive power for each kW")
    heat_loss_scale: float = _scale("each house's heat loss")
    pv_scale: float = _scale("the size of each PV system that the grid's file does not have")
    distance_scale: float = _scale("each car's `km_per_year`")
    weekday_shape: DayShape | None = setting(
        None, "", "A factor on the base load for each hour from midnight, Monday to Friday"
    )
    weekend_shape: DayShape | None = setting(None, "", "The same for Saturday and Sunday")
    spread_kw: float = setting(
        0.0, "kW", "Standard deviation of the feeder's unexplained load, from 15 °C up", ge=0
    )
    cold_spread_kw: float = setting(
        0.0, "kW", "What 0 °C adds to that, as an independent part that grows with the cold", ge=0
    )
    spread_hours: float = setting(
        2.0, "h", "The time in which the unexplained load forgets its past", gt=0, le=1000
    )
    intervals: list[FitInterval] = setting(
        [], "", "With these, `hosting` and `invest` also give a range"
    )
