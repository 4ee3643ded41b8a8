"""Messages that do not arrive, and what devices then do."""

from collections.abc import Mapping

import numpy as np

from feederlab.agents.devices.base import Powers
from feederlab.agents.fleet import Fleet
from feederlab.core.arrays import Floats
from feederlab.core.settings import Settings, setting
from feederlab.core.streams import stream


class CommunicationSettings(Settings):
    """The channel between the market and the homes. The DSO's own orders always arrive."""

    loss_share: float = setting(
        0.0, "", "The chance that a consumer misses a step's price or order", ge=0, le=1
    )


def as_heard(
    fleet: Fleet, setpoints: Mapping[str, Floats], missed: np.ndarray, expects: bool
) -> Powers:
    """Return the setpoints, with what the devices of those who `missed` them do instead.

    A car that `expects` a signal in every step charges evenly until it leaves, which serves its
    driver and spares the grid, and a battery rests. Everything else runs as if unsteered.
    """
    fallback = fleet.request({}, fleet.envelopes)
    if expects:
        fallback |= {name: own.natural_kw for name, own in fleet.envelopes.items()}
        fallback |= {"ev": fleet.envelopes["ev"].least_kw} if "ev" in fallback else {}
    # Whether base load responds is a matter of each programme's own model of behaviour.
    return {
        name: kw
        if name == "load"
        else np.where(missed[fleet.groups[name].owner], fallback[name], kw)
        for name, kw in setpoints.items()
    }


def who_misses(seed: int, step: int, consumers: int, share: float) -> np.ndarray:
    """Mark those whose message is lost. Every design meets the same draw."""
    return np.asarray(stream(seed, "lost messages", step).random(consumers) < share)
