"""The `capacity` section of a scenario."""

from feederlab.core.settings import Settings, setting
from feederlab.market.tariffs.presets import PRESETS

_FLANDERS = PRESETS["flanders-2023"].fields["network"]


class CapacitySettings(Settings):
    """The peak charge that `capacity` adds to a tariff without one: that of Flanders in 2023."""

    peak_price: float = setting(
        _FLANDERS["peak_price"], "EUR/(kW year)", "On a month's highest quarter-hour", gt=0, le=1e4
    )
    min_peak_kw: float = setting(
        _FLANDERS["min_peak_kw"], "kW", "The least peak that is billed", ge=0, le=1e7
    )
    refund: bool = setting(
        True, "", "The DSO returns its revenue by the kWh, so that it earns no more than before"
    )
