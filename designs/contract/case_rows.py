"""The tables of a contract market's case."""

from typing import Annotated

from pydantic import Field, field_validator

from feederlab.core.settings import Settings, setting

_MONEY, _KW = {"ge": 0, "le": 1e9}, {"ge": 0, "le": 1e7}
_FOR_SERVICE = "The service it is for; null for all"


class Service(Settings):
    """What the DSO asks for."""

    name: str = setting(..., "", "Its name", min_length=1)
    probability: float = setting(..., "", "Of activation on a day; 1 if scheduled", ge=0, le=1)
    reserve_benefit: float = setting(..., "EUR", "The DSO's, on every day", **_MONEY)
    dispatch_benefit: float = setting(..., "EUR", "The DSO's, when it is activated", **_MONEY)
    rebound_reserve_price: float = setting(
        0.0, "EUR/kW", "Its cost of rebound in a period", **_MONEY
    )
    rebound_dispatch_price: float = setting(1.0, "EUR/kW", "The same when activated", **_MONEY)


class PeriodNeed(Settings):
    """A period that differs from the case's own request and limit."""

    period: int = setting(..., "", "Counted from 1", ge=1)
    service: str | None = setting(None, "", _FOR_SERVICE)
    request_kw: float = setting(0.0, "kW", "The reduction asked for", **_KW)
    rebound_limit_kw: float = setting(0.0, "kW", "The rebound allowed", **_KW)


class UnitOffer(Settings):
    """A conventional aggregator's divisible reduction."""

    aggregator: str = setting(..., "", "Who offers it")
    service: str | None = setting(None, "", _FOR_SERVICE)
    period: int | None = setting(None, "", "The period it is for; null for each", ge=1)
    kw: float = setting(..., "kW", "The most it gives", **_KW)
    reserve_price: float = setting(..., "EUR/kW", "For a period, on every day", **_MONEY)
    dispatch_price: float = setting(..., "EUR/kW", "For a period, when activated", **_MONEY)


class BlockOffer(Settings):
    """A thermal aggregator's block, which is taken whole."""

    aggregator: str = setting(..., "", "Who offers it")
    block: str = setting(..., "", "Its name")
    service: str | None = setting(None, "", _FOR_SERVICE)
    count: int = setting(1, "", "How many of it may be taken", ge=0, le=1000)
    reserve_cost: float = setting(..., "EUR", "For one, on every day", **_MONEY)
    dispatch_cost: float = setting(..., "EUR", "For one, when activated", **_MONEY)
    kw: list[Annotated[float, Field(ge=-1e7, le=1e7)]] = setting(
        ..., "kW", "Reduction by period, negative for rebound; in a cell, parted by spaces"
    )

    @field_validator("kw", mode="before")
    @classmethod
    def _from_a_cell(cls, kw: object) -> object:
        if isinstance(kw, str) and "," in kw:
            raise ValueError("part the numbers by spaces, and write decimals with a point")
        return kw.split() if isinstance(kw, str) else kw
