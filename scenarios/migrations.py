"""Brings the fields of a scenario that states an earlier format up to today's meaning."""

from typing import Any

from feederlab.scenarios.sections import section_classes

# In format 1 a bidding range that was left out stayed fixed at these prices.
_FIXED_RANGES = {
    "ev": (0.0, 0.2),
    "heat_pump": (0.0, 0.2),
    "battery_charge": (0.04, 0.09),
    "battery_discharge": (0.14, 0.2),
}


def migrated(fields: Any) -> Any:
    """Return a scenario's fields with all that its format left unsaid written out."""
    if not isinstance(fields, dict) or str(fields.get("format_version")) != "1":
        return fields
    unsaid = {name: getattr(own, "in_format_1", {}) for name, own in section_classes().items()}
    return fields | {
        name: {**values, **fields.get(name, {})}
        for name, values in (unsaid | {"bidding": _FIXED_RANGES}).items()
        if values and isinstance(fields.get(name, {}), dict)
    }
