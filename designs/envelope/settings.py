"""The `envelope` section of a scenario."""

from typing import Literal

from feederlab.core.settings import Settings, setting


class EnvelopeSettings(Settings):
    """Dynamic operating envelopes."""

    objective: Literal["equal", "proportional", "fair", "total"] = setting(
        "equal",
        "",
        "The same kW for all, the same share of each rating, proportionally fair, or largest sum",
    )
    directions: Literal["both", "import", "export"] = setting(
        "both", "", "Which limits are given; in the other direction the DSO dims when it must"
    )
