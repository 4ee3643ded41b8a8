"""Shares a grid's large loads out among homes, so that a test feeder has something to steer."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from feederlab.core.errors import InputError, nearest_name
from feederlab.core.notes import Note
from feederlab.core.words import counted
from feederlab.readers.grids.roles import Role
from feederlab.scenarios.network.grids import Feeder
from feederlab.scenarios.schema.households import SpotLoad
from feederlab.scenarios.schema.inputs import InputLog

_FIELD = "households.spot_loads"
_MOST_HOMES = 1_000_000


def shared_among_homes(rows: Sequence[SpotLoad], feeder: Feeder, log: InputLog) -> pd.DataFrame:
    """Return the feeder's loads, with equal homes in place of those that some rows name."""
    loads = feeder.loads
    names = np.array([name.lower() for name in feeder.load_names] or [""] * len(loads))
    stated_kw = loads.reindex(columns=["stated_kw"]).stated_kw.fillna(loads.kw).to_numpy()
    homes = np.zeros(len(loads))
    for row in rows:
        is_meant = names == row.load.lower() if row.load else (loads.kind != "household").to_numpy()
        if not is_meant.any():
            advice = nearest_name(row.load, filter(None, names)) if row.load else "Leave it out."
            what = f"called '{row.load}'" if row.load else "but its homes"
            raise InputError(f"{_FIELD}: the grid has no load {what}. {advice}", field=_FIELD)
        by_size = np.maximum((stated_kw / (row.kw_each or 1)).round(), stated_kw > 0)
        homes = np.where(is_meant, by_size if row.homes is None else row.homes, homes)
    if homes.sum() > _MOST_HOMES:
        problem = f"{_FIELD} makes {homes.sum():,.0f} homes, and the limit is {_MOST_HOMES:,}"
        raise InputError(problem, field=_FIELD)
    is_shared = homes > 0
    copies = np.maximum(homes, 1).astype(np.intp)
    shared = loads.assign(kw=loads.kw / copies, kvar=loads.kvar / copies)
    shared.loc[is_shared, ["kind", "role", "homes"]] = ["household", Role.HOME, 0]
    text = (
        f"{_FIELD} shares {counted(int(is_shared.sum()), 'load')} among "
        f"{counted(int(homes.sum()), 'home')}, whose devices come on top. The transformers and "
        "cables between such a load's bus and its homes are not checked."
    )
    log.notes.append(Note.assumed("spot-loads", text))
    return shared.iloc[np.arange(len(loads)).repeat(copies)]
