"""The `section_14a` section of a scenario."""

from typing import Literal

from feederlab.core.settings import Settings, setting


class Section14aSettings(Settings):
    """Dimming under §14a EnWG, for `14a`."""

    control: Literal["direct", "ems"] = setting(
        "direct", "", "Each device has a floor, or a home's energy management shares one among them"
    )
    pv_first: Literal["household", "devices"] = setting(
        "household",
        "",
        "Who gets a home's own generation first; the devices' part raises the floor",
    )
    curtail_generation: bool = setting(
        False, "", "The DSO also curtails PV, batteries and plants that feed in, under other rules"
    )
