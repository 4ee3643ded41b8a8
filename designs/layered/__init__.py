"""Demand response, the Flex-DLM and FLMP together on one feeder."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"layered": "mechanism:Layered"},
    order=900,
)
