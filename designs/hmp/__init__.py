"""Horizon marginal pricing (Doumen et al. 2020)."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"hmp": "mechanism:Hmp"},
    sections={"hmp": "settings:HmpSettings"},
    order=30,
)
