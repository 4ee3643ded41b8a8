"""Independent checks by plain pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

_ONLY_LOADS = {"bus_pq": True, "trafo": False, "gen": False}


def with_loads(net, buses):
    net = copy.deepcopy(net)
    pp.create_loads(net, list(buses), p_mw=0.0)
    return net


def runpp(net, p_kw, q_kvar, again=False):
    """Solve some loads; `again` says that nothing else has changed since the last call."""
    net.load["p_mw"] = np.asarray(p_kw) / 1000
    net.load["q_mvar"] = np.asarray(q_kvar) / 1000
    pp.runpp(net, numba=False, tolerance_mva=1e-10, recycle=_ONLY_LOADS if again else None)
    return net


def recheck(folder, every=1):
    """Solve steps of a result folder from its grid.json and buses.parquet alone.

    Takes every so-manieth step, and always the ten closest to each kind of limit.
    """
    buses = pd.read_parquet(folder / "buses.parquet")
    steps = pd.read_parquet(folder / "steps.parquet")
    chosen = {
        *steps.time[::every],
        *steps.nlargest(10, "max_loading_percent").time,
        *steps.nsmallest(10, "min_vm_pu").time,
        *steps.nlargest(10, "max_vm_pu").time,
    }
    net = with_loads(pp.from_json(str(folder / "grid.json")), buses.bus.unique())
    rows = {}
    for time, step in buses[buses.time.isin(chosen)].groupby("time"):
        runpp(net, step.p_kw, step.q_kvar, again=bool(rows))
        vm_pu = net.res_bus.vm_pu[step.bus].to_numpy()
        rows[time] = {
            "loading": np.nanmax([*net.res_line.loading_percent, *net.res_trafo.loading_percent]),
            "min_vm_pu": vm_pu.min(),
            "max_vm_pu": vm_pu.max(),
            "vm_error": np.abs(vm_pu - step.vm_pu).max(),
            "import_kw": 1000 * net.res_ext_grid.p_mw.sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
