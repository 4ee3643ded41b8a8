"""Dynamic operating envelopes, as Australian DSOs give them."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"envelope": "mechanism:OperatingEnvelopes"},
    sections={"envelope": "settings:EnvelopeSettings"},
    order=18,
    is_replaceable=True,
)
