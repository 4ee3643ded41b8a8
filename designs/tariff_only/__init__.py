"""A tariff in place of a market: homes answer it, and the DSO dims when it must."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"dynamic": "mechanism:DynamicTariff", "capacity": "mechanism:CapacityTariff"},
    sections={"capacity": "settings:CapacitySettings"},
    order=14,
    is_replaceable=True,
)
