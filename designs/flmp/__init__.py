"""Fast locational marginal pricing (Doumen et al. 2020)."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"flmp": "mechanism:Flmp", "flmp-plan": "mechanism:PlannedFlmp"},
    sections={"plan": "settings:PlanSettings"},
    order=20,
)
