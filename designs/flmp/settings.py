"""The `plan` section of a scenario."""

from feederlab.core.settings import Settings, setting


class PlanSettings(Settings):
    """Planning households, for `flmp-plan`."""

    horizon_hours: int = setting(24, "h", "How far the price forecast reaches", ge=1, le=24)
    caution: float = setting(
        0.8, "", "The share of its charger's power that a car counts on later", gt=0, le=1
    )
    width: float = setting(0.01, "EUR/kWh", "A curve slopes over this much", ge=1e-4, le=0.1)
