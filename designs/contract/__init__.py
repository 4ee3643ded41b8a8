"""The DSO's contract market for scheduled and conditional reduction, with rebound."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"contract": "mechanism:ContractMarket"},
    sections={"contract": "settings:ContractSettings"},
    cases={"contract": "case:ContractCase"},
    order=50,
)
