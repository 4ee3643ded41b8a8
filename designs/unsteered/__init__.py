"""The two designs without a market."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"none": "mechanism:NoControl", "curtail": "mechanism:Curtail"},
    order=10,
)
