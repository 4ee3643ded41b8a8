"""Cars that spread their charge over their stay."""

from feederlab.core.catalogue import Design

DESIGN = Design(mechanisms={"even": "mechanism:EvenCharging"}, order=12, is_replaceable=True)
