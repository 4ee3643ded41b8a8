"""Flex-DLM, a flexibility market with options and payback (Esmat et al. 2018)."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"flexdlm": "mechanism:FlexDlm"},
    sections={"flexdlm": "settings:FlexDlmSettings"},
    cases={"flexdlm": "case:FlexDlmCase"},
    tables={"offers": "settings:OfferFile"},
    order=40,
)
