"""Published tariffs. None sets the kind of energy price, so each combines with any."""

from typing import Any, NamedTuple

_NOK_PER_EUR = 11.7
_ELVIA_NOK = {0: 120, 2: 200, 5: 336, 10: 468, 15: 604, 20: 740, 25: 1408}
_WINTER = [1, 2, 3, 10, 11, 12]
_WANFRIED = "EW Wanfried's network price for 2025 under §14a EnWG"
_DUTCH = {"price": 0.12, "levies": 0.28 / 1.21 - 0.12, "vat": 0.21, "export_price": 0.06}


class Preset(NamedTuple):
    """What a tariff is, with its source and year and what it leaves out, and its fields."""

    source: str
    fields: dict[str, Any]


def _wanfried(module: int, **more: Any) -> dict[str, Any]:
    return {"network": {"price": 0.0862, "module": module, **more}, "vat": 0.19}


PRESETS = {
    "de-14a-module-1": Preset(
        f"{_WANFRIED}: the yearly rebate. No standing charge or levies", _wanfried(1)
    ),
    "de-14a-module-2": Preset(
        f"{_WANFRIED}: devices pay 40%. No standing charge or levies", _wanfried(2)
    ),
    "de-14a-module-3": Preset(
        f"{_WANFRIED}: the rebate, and three prices in winter. No standing charge or levies",
        _wanfried(
            3,
            periods=[
                {"hours": (1, 4), "price": 0.0345, "months": _WINTER},
                {"hours": (17, 19), "price": 0.1084, "months": _WINTER},
            ],
        ),
    ),
    "flanders-2023": Preset(
        "The mean capacity rate in Flanders in 2023 (VREG). No charge per kWh, maximum or VAT",
        {"network": {"peak_price": 40.4, "min_peak_kw": 2.5}},
    ),
    "elvia-2026": Preset(
        "Elvia, Norway, from July 2026 (kraftsystemet/fri-nettleie, CC BY 4.0), at an assumed "
        f"{_NOK_PER_EUR} NOK/EUR. No taxes, and no steps above 25 kW",
        {
            "network": {
                "price": 0.1699 / _NOK_PER_EUR,
                "periods": [{"hours": (6, 22), "price": 0.2899 / _NOK_PER_EUR, "days": "working"}],
                "steps": [{"from_kw": k, "fee": v / _NOK_PER_EUR} for k, v in _ELVIA_NOK.items()],
            },
            "holidays": "NO",
        },
    ),
    "nl-2026": Preset(
        "Dutch net metering until 2026 (Kamerstuk 36611), at an assumed 0.12 EUR/kWh, or 0.28 "
        "with taxes. No network charge",
        _DUTCH | {"export": "net"},
    ),
    "nl-2027": Preset(
        "The Netherlands from 2027 (Kamerstuk 36611): export earns half of an assumed 0.12 "
        "EUR/kWh, and import costs 0.28 with taxes. No network charge",
        _DUTCH | {"export": "fixed"},
    ),
}
