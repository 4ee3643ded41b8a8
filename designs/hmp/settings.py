"""The `hmp` section of a scenario."""

from feederlab.core.settings import Settings, setting


class HmpSettings(Settings):
    """The horizon marginal price mechanism."""

    horizon: int = setting(8, "steps", "Slots negotiated, the present one included", ge=1, le=288)
    k: float = setting(4.0, "ct/kWh", "Weight of the generation factor; 0 is no bias", ge=0, le=40)
    tolerance: float = setting(
        1e-5, "EUR/kWh", "Agreement: no price would move by more than this", gt=0, le=0.1
    )
    max_rounds: int = setting(100, "", "Most rounds in one step", ge=1, le=10_000)
