"""A place at which power is measured: the grid's import, a transformer, or the head of a line."""

from dataclasses import dataclass

import numpy as np

from feederlab.core.arrays import Complexes, Floats, Ints
from feederlab.core.errors import InputError, nearest_name
from feederlab.grid.network import Network
from feederlab.grid.powerflow import Flow, PowerFlow

IMPORT = "import"
# The columns that give the bus at each end.
_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
_PROBE_KW = 0.01
_CASES_AT_ONCE = 256


@dataclass(frozen=True)
class Gauge:
    """Reads the power that flows away from the source.

    Attributes:
        name: `import`, or that of its branch, such as `trafo 0`.
        rows: The rows of that branch, one for each phase. The import has none.
        end: The end that it sits at: a transformer's far side, or a line's near one.
        sign: 1 if the power flows into the branch there, and -1 if out of it.
        phase_kv: The nominal voltage to earth there.
    """

    name: str
    rows: Ints
    end: int = 0
    sign: int = 1
    phase_kv: float = np.nan

    def kva(self, flow: Flow) -> Complexes:
        """Return the complex power."""
        if not len(self.rows):
            return flow.import_kva
        return np.asarray(self.sign * flow.end_kva[..., self.end, self.rows].sum(axis=-1))

    def current_kva(self, flow: Flow) -> float:
        """Return the sum of the phases' currents, times the nominal voltage."""
        return float(np.abs(flow.current[self.end, self.rows]).sum()) * flow.network.base_kva

    def shares(self, network: Network) -> Floats:
        """Return the share of each node's consumption that passes it, leaving losses aside."""
        if not len(self.rows):
            return np.ones(network.nodes)
        parts = []
        for first in range(0, network.nodes, _CASES_AT_ONCE):
            cases = min(_CASES_AT_ONCE, network.nodes - first)
            flow = _probed(network, np.eye(cases, network.nodes, first))
            kw = self.kva(flow).real
            parts.append((kw[1:] - kw[0]) / _PROBE_KW)
        return np.concatenate(parts).round(2)


def gauge_at(network: Network, at: str | None, has_currents: bool) -> Gauge:
    """Return the gauge on a branch, given as `trafo 0` or by its name; or on the import.

    Currents flow in a branch, so where the grid has a single transformer they are its.
    """
    branches = network.branches
    names = np.array([branches.name(row) for row in range(len(branches))], dtype=str)
    known = list(dict.fromkeys(names[np.isin(branches.kinds, list(_ENDS))].tolist()))
    if at is None and not has_currents:
        return Gauge(IMPORT, np.zeros(0, dtype=np.intp))
    if at is None:
        found = [name for name in known if name.startswith("trafo")]
        problem = "currents belong to a transformer or a line; name it with at, such as line 0"
    else:
        parts = {name: name.split() for name in known}
        aliases = {name: str(network.net[kind].name[int(n)]) for name, (kind, n) in parts.items()}
        found = [at] if at in known else [name for name in known if aliases[name] == at]
        choices = {*known, *aliases.values()} - {"None", "nan", ""}
        advice = nearest_name(at, sorted(choices)) if known else "The grid has none."
        problem = f"'{at}' names no single transformer or line in service. {advice}"
    if len(found) != 1:
        raise InputError(problem, field="at", cures=("at",))
    rows = np.flatnonzero(names == found[0])
    kind, index = branches.kinds[rows[0]], int(branches.ids[rows[0]])
    inflow_kw = _probed(network, np.ones((1, network.nodes))).end_kva[:, 0, rows].real.sum(axis=1)
    near = 0 if inflow_kw[1] >= inflow_kw[0] - 1e-9 else 1
    end, sign = (1 - near, -1) if kind == "trafo" else (near, 1)
    kv = network.net.bus.vn_kv[network.net[kind][_ENDS[kind][end]][index]]
    return Gauge(found[0], rows, end, sign, kv / 3**0.5)


def _probed(network: Network, where: Floats) -> Flow:
    """Return the flow without load, and then with a small one at the nodes that each row marks."""
    p_kw = _PROBE_KW * np.vstack([np.zeros(network.nodes), where])
    return PowerFlow(network).solve(p_kw, np.zeros(p_kw.shape))
