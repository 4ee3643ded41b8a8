"""An energy community, whose members share their surplus."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={"community": "mechanism:Community"},
    sections={"community": "settings:CommunitySettings"},
    order=19,
    is_replaceable=True,
)
