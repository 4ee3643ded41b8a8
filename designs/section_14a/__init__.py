"""Germany's dimming of controllable devices under §14a EnWG."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"14a": "mechanism:Section14a"},
    sections={"section_14a": "settings:Section14aSettings"},
    order=16,
    is_replaceable=True,
)
