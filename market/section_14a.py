"""The power that §14a EnWG leaves to dimmed devices (BNetzA BK6-22-300, annex 1, no. 4.5)."""

import numpy as np

from feederlab.core.arrays import Floats, Ints
from feederlab.market.tariffs.terms import CONTROLLABLE_KW

# A heat pump above this rating keeps a share of it instead.
_LARGE_KW, _LARGE_SHARE = 11.0, 0.4
# The simultaneity factor for 2, 3, ... and 9 or more devices.
_SIMULTANEITY = (0.8, 0.75, 0.7, 0.65, 0.6, 0.55, 0.5, 0.45)


def heat_pump_floor_kw(rated_kw: Floats) -> Floats:
    """Return what a connection's heat pumps keep under direct control."""
    return np.where(rated_kw > _LARGE_KW, _LARGE_SHARE * rated_kw, CONTROLLABLE_KW)


def ems_floor_kw(devices: Ints, heat_pump_kw: Floats) -> Floats:
    """Return what all controllable devices behind an energy management system keep together.

    Args:
        devices: How many each connection has. Its heat pumps count as one.
        heat_pump_kw: Their rating, or zero.
    """
    factor = np.take(_SIMULTANEITY, devices - 2, mode="clip")
    floor_kw = heat_pump_floor_kw(heat_pump_kw) + (devices - 1) * factor * CONTROLLABLE_KW
    return np.where(devices > 0, floor_kw, 0.0)
