"""A pandapower network reduced to the arrays that power flow and clearing need.

pandapower stays the model: the admittance matrices here are the ones it builds. Arrays are
indexed by *node*, its internal numbering, in which buses joined by a closed switch are one.

Power is drawn at nodes, and voltages belong to *conductors*. The two are the same unless the
network has a `Wiring`, as it does on three phases.
"""

import copy
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from feederlab.core.arrays import Bools, Complexes, Floats, Ints
from feederlab.core.errors import InputError
from feederlab.grid.branches import RATED, Branches, summed_at
from feederlab.grid.inverters import Inverters
from feederlab.grid.load_laws import DependentLoads
from feederlab.grid.pandapower_model import PandapowerModel, solved_model
from feederlab.grid.phase_impedances import source_impedances
from feederlab.grid.ratings import (
    DEFAULT_BAND_PU,
    branch_limits,
    make_rated_couplers_branches,
    voltage_bands,
)
from feederlab.grid.regulators import TapChanger, VoltageHolders, tap_changers, voltage_holders
from feederlab.grid.relays import CapacitorSwitch
from feederlab.grid.wiring import PHASES, Wiring, in_words

_INJECTIONS = ("load", "sgen", "storage")
# Elements that regulate their own power or impedance, which a fixed matrix cannot describe.
REGULATING = ("gen", "xward", "dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
# The others only hold a voltage by reactive power, which our own power flow does too.
PANDAPOWER_ONLY = REGULATING[3:]
# Our table of what a reader assumed. A network that has it was converted, and goes by its names.
READER_NOTE = "reader_note"
# Branches of almost no impedance put the first out of rounding's reach.
_TOLERANCES_MVA = (1e-10, 1e-7)


@dataclass(frozen=True)
class Network:
    """A grid without its loads and generators, which belong to the consumers.

    Attributes:
        net: The pandapower network, or None for a single bus without impedances.
        bus_ids: The pandapower index of every supplied bus.
        bus_nodes: The node of each of those buses.
        slack: The conductors that meet the upstream grid. The first is a node too.
        admittance: The bus admittance matrix in pu.
        no_load_v: The conductors' voltages without consumers, in pu.
        fixed_pu: Consumption of elements that no consumer owns, such as wards.
        min_vm_pu: The lower edge of each conductor's voltage band.
        max_vm_pu: The upper edge.
        regulated: Whether an element regulates its own power or impedance.
        shunt_pu: The conductance to earth at each node, of shunts and wards.
        held_pu: The net active infeed of elements that hold a voltage, such as DC links.
        set_points_pu: The voltage that a generator holds at each node; NaN where none does.
        tolerance_mva: How closely pandapower can solve it.
        base_kva: The power of 1 pu on one conductor.
        balanced: The network that it was made from, if it has a `wiring`.
        source_impedance: Between the upstream voltage and the `slack` conductors, if any, in pu.
        needs_pandapower: Whether it has a FACTS device or converter, which only pandapower solves.
        load_laws: The LAW_COLUMNS of each label that its wiring's nodes may have, from 1.
        shunt_conductance: The matrix of the shunts that `shunt_pu` cannot describe, if any.
    """

    net: Any
    base_kva: float
    bus_ids: Ints
    bus_nodes: Ints
    slack: Ints
    admittance: Any
    branches: Branches
    no_load_v: Complexes
    fixed_pu: Complexes
    min_vm_pu: Floats
    max_vm_pu: Floats
    regulated: bool = False
    shunt_pu: Floats | float = 0.0
    held_pu: float = 0.0
    set_points_pu: Floats | float = np.nan
    tolerance_mva: float = _TOLERANCES_MVA[0]
    wiring: Wiring | None = None
    balanced: "Network | None" = None
    source_impedance: Complexes | None = None
    needs_pandapower: bool = False
    voltage_holders: VoltageHolders | None = None
    tap_changers: tuple[TapChanger, ...] = ()
    inverters: Inverters | None = None
    capacitor_switches: tuple[CapacitorSwitch, ...] = ()
    load_laws: Floats | None = None
    shunt_conductance: Any = None

    @cached_property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.wiring.junction if self.wiring else self.no_load_v)

    @property
    def conductors(self) -> int:
        """The number of conductors."""
        return len(self.no_load_v)

    @property
    def phases(self) -> int:
        """3, or 1 if it is modelled as balanced."""
        return min(self.wiring.conductors.shape[1], len(PHASES)) if self.wiring else 1

    @property
    def single_line(self) -> "Network":
        """The balanced network with a node for each junction, as a single-line diagram shows it."""
        return self.balanced or self

    @cached_property
    def wired(self) -> Wiring:
        """Its wiring, which a plain balanced network has no need to keep."""
        return self.wiring or Wiring.of(np.ones((self.conductors, 1), dtype=bool))

    @cached_property
    def upstream_nodes(self) -> Ints:
        """The nodes at the buses that meet the upstream grid."""
        return np.flatnonzero(np.isin(self.wired.junction, self.single_line.slack))

    @cached_property
    def slack_rows(self) -> Any:
        """The rows of the admittance matrix that give the slack nodes' currents, in CSR form."""
        return self.admittance[self.slack].tocsr()

    @cached_property
    def slack_admittance(self) -> Complexes:
        """The same as an array, (nodes, slack nodes)."""
        return np.asarray(self.slack_rows.toarray().T)

    @cached_property
    def has_equipment(self) -> bool:
        """Whether anything but the branches and the consumers takes active power."""
        has_shunts = np.any(self.shunt_pu) or self.shunt_conductance is not None
        return bool(self.held_pu or self.fixed_pu.real.any() or has_shunts)

    def nodes_of(self, buses: Ints) -> Ints:
        """Return the node of each pandapower bus; all must be supplied."""
        return self.bus_nodes[np.searchsorted(self.bus_ids, buses)]

    @property
    def stepped_controls(self) -> tuple[TapChanger | CapacitorSwitch, ...]:
        """All that has a position: the tap changers, and then the capacitors' switches."""
        return (*self.tap_changers, *self.capacitor_switches)

    @cached_property
    def dependent_loads(self) -> DependentLoads | None:
        """The loads that follow the voltage, if any do."""
        if self.load_laws is None:
            return None
        junction_kv = np.ones(len(self.wired.conductors))
        junction_kv[self.bus_nodes] = self.net.bus.vn_kv[self.bus_ids] / 3**0.5
        kv = junction_kv[self.wired.places[0]] * self.wired.size_pu
        return DependentLoads.of(self.wired, self.load_laws, kv)

    @cached_property
    def bus_conductors(self) -> Ints:
        """The conductors whose voltages are those of the buses."""
        wiring = self.wired
        return np.flatnonzero(np.isin(wiring.places[0], self.bus_nodes) & wiring.is_rated)

    def with_nodes(
        self, junction: Ints, shares: Floats, label: Ints | int = 0
    ) -> tuple["Network", Ints]:
        """Return the network with a node for each of some connections; see `Wiring.with_nodes`."""
        wiring, nodes = self.wired.with_nodes(junction, shares, label)
        return replace(self, wiring=wiring, balanced=self.single_line), nodes

    def at_taps(self, positions: Floats) -> "Network":
        """Return the network with its `stepped_controls` at some positions."""
        taps, steps = np.split(positions, [len(self.tap_changers)])
        ratios = [changer.ratio(tap) for changer, tap in zip(self.tap_changers, taps, strict=True)]
        stated = self.branches.admittance
        matrix = stated.copy()
        matrix.data /= np.exp(self._tapped_entries @ np.log(ratios))
        change = summed_at(self.branches.nodes.ravel(), matrix - stated, self.conductors)
        for switch, position in zip(self.capacitor_switches, steps, strict=True):
            change += switch.change(position)
        return replace(
            self,
            admittance=self.admittance + change,
            branches=replace(self.branches, admittance=matrix),
        )

    @cached_property
    def _tapped_entries(self) -> Floats:
        """How often each tap changer's ratio divides each entry of the branches' admittance."""
        branches = self.branches
        matrix = branches.admittance
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        junctions = self.wired.places[0][[branches.nodes.ravel()[rows], matrix.indices]]
        kinds = np.array(branches.kinds)
        counts = np.zeros((len(rows), len(self.tap_changers)))
        for number, changer in enumerate(self.tap_changers):
            is_its = np.isin(branches.ids, (changer.index, *changer.further))
            is_its &= kinds == changer.kind
            at_its_taps = (junctions == changer.tapped).sum(axis=0)
            counts[:, number] = is_its[rows % len(branches)] * at_its_taps
        return counts

    def first_buses(self) -> Bools:
        """Mark one bus of each node: the one that tables credit with the node's power."""
        first = np.zeros(len(self.bus_ids), dtype=bool)
        first[np.unique(self.bus_nodes, return_index=True)[1]] = True
        return first

    def unsupplied(self) -> list[int]:
        """Return the buses that no source reaches, or that are out of service."""
        return [] if self.net is None else np.setdiff1d(self.net.bus.index, self.bus_ids).tolist()

    def distances_km(self) -> Floats:
        """Return the length of line between each node and the nearest source."""
        if self.balanced:
            return self.balanced.distances_km()[self.wired.junction]
        branches = self.branches
        lengths = np.full(len(branches), 1e-9)
        if (lines := np.array(branches.kinds) == "line").any():
            lengths[lines] += self.net.line.length_km[branches.ids[lines]].to_numpy()
        # Of lines in parallel, one counts.
        ends, first = np.unique(np.sort(branches.nodes, axis=0), axis=1, return_index=True)
        graph = sparse.csr_matrix((lengths[first], tuple(ends)), (self.nodes, self.nodes))
        return np.asarray(dijkstra(graph, False, self.slack, min_only=True).round(6))

    def stations(self) -> pd.Categorical:
        """Return the transformers that feed each node, by name; an empty text where none does."""
        if self.balanced:
            return self.balanced.stations().take(self.wired.junction)
        branches = self.branches
        is_trafo = np.array([kind.startswith("trafo") for kind in branches.kinds], dtype=bool)
        area = branches.islands(~is_trafo, self.nodes)
        feeding: dict[int, dict[str, None]] = {}
        for row in np.flatnonzero(is_trafo).tolist():
            name = self.named(branches.kinds[row], int(branches.ids[row]))
            feeding.setdefault(area[branches.nodes[1, row]], {})[name] = None
        return pd.Categorical([" + ".join(feeding.get(number, ())) for number in area])

    def head_kva(self) -> float:
        """Return the rating of the branches at the sources; infinite if one has none."""
        at_head = np.isin(self.branches.nodes, self.slack)
        return float(self.branches.rated_pu[at_head].sum()) * self.base_kva

    def label(self, node: int) -> str:
        """Return a conductor's name in messages, such as `bus 17` or `bus 17 phase b`."""
        if self.phases > 1:
            bus = self.single_line.label(self.wired.places[0, node])
            return f"{bus} {in_words(self.wired.conductor_name(node))}"
        buses = self.bus_ids[self.bus_nodes == node]
        if not len(buses):
            return "the open end of a branch"
        alias = self.bus_names[self.bus_ids.searchsorted(buses[0])] if self.bus_names else ""
        return f"bus {buses[0]}" if alias in ("", str(buses[0])) else f"bus {buses[0]} ({alias})"

    def named(self, kind: str, index: int | None) -> str:
        """Return an element such as `line 1`, with the name that the grid's file gives it."""
        name = self.net[kind].name.get(index) if kind in self.net else None
        is_named = isinstance(name, str) and name.strip()
        return f"{kind} {index} ({name})" if is_named else f"{kind} {index}"

    @cached_property
    def bus_names(self) -> list[str]:
        """What a converted grid's source calls each of `bus_ids`; empty for any other grid."""
        if self.net is None or READER_NOTE not in self.net:
            return []
        return list(self.net.bus.name[self.bus_ids].fillna("").astype(str))

    def to_json(self) -> str:
        """Return the network in pandapower's format."""
        import pandapower as pp

        net = self.net
        if net is None:
            net = pp.create_empty_network(add_stdtypes=False)
            pp.create_ext_grid(net, pp.create_bus(net, vn_kv=0.4))
        return str(pp.to_json(net))


def single_bus() -> Network:
    """Return a grid without impedances or limits."""
    node, nothing = np.zeros(1, dtype=np.intp), np.zeros(0, dtype=np.intp)
    branches = Branches(
        (), nothing, nothing.reshape(2, 0), sparse.csr_matrix((0, 1)), np.zeros((2, 0))
    )
    return Network(
        net=None,
        base_kva=1000.0,
        bus_ids=node,
        bus_nodes=node,
        slack=node,
        admittance=sparse.csr_matrix((1, 1), dtype=complex),
        branches=branches,
        no_load_v=np.ones(1, dtype=complex),
        fixed_pu=np.zeros(1, dtype=complex),
        min_vm_pu=np.full(1, DEFAULT_BAND_PU[0]),
        max_vm_pu=np.full(1, DEFAULT_BAND_PU[1]),
    )


def from_pandapower(net: Any) -> Network:
    """Take a pandapower network, leaving out its loads, static generators and storage."""
    from pandapower.pypower.idx_bus import GS
    from pandapower.pypower.idx_gen import GEN_BUS, PG, VG

    net = copy.deepcopy(net)
    for table in _INJECTIONS:
        net[table] = net[table].iloc[:0]
    for table in ("trafo", "trafo3w"):
        if "tap_dependency_table" not in net[table]:
            net[table]["tap_dependency_table"] = False
    if not net.ext_grid.in_service.any():
        raise InputError("the grid has no ext_grid in service; add one where it meets upstream")
    make_rated_couplers_branches(net)
    tolerance_mva = _solve_without_load(net)
    model = solved_model(net)
    case = model.case
    if "V" not in case:
        raise InputError("the grid has no bus beyond its ext_grid; use grid: none for that")
    nodes = len(case["V"])
    bus_ids = np.sort(net.res_bus.index[net.res_bus.vm_pu.notna()].to_numpy(dtype=np.intp))
    bus_nodes = model.node_of_bus[bus_ids].astype(np.intp)
    low, high = voltage_bands(net, bus_ids, bus_nodes, nodes)
    is_held = ~np.isin(case["gen"][:, GEN_BUS], case["ref"])
    set_points_pu = np.full(nodes, np.nan)
    held_nodes = case["gen"][is_held, GEN_BUS].real.astype(np.intp)
    set_points_pu[held_nodes] = case["gen"][is_held, VG].real
    active = {name for name in REGULATING if name in net and net[name].in_service.any()}
    slack = np.asarray(case["ref"], dtype=np.intp)
    base_kva = 1000.0 * case["baseMVA"]
    node_of = dict(zip(bus_ids.tolist(), bus_nodes.tolist(), strict=True))
    source_pu = source_impedances(net, node_of, slack, base_kva)[0]
    return Network(
        net=net,
        base_kva=base_kva,
        bus_ids=bus_ids,
        bus_nodes=bus_nodes,
        slack=slack,
        admittance=sparse.csr_matrix(case["Ybus"]),
        branches=_branches(net, model),
        no_load_v=np.array(case["V"]),
        fixed_pu=_fixed_consumption(case),
        min_vm_pu=low,
        max_vm_pu=high,
        regulated=bool(active),
        shunt_pu=case["bus"][:, GS].real / case["baseMVA"],
        held_pu=float(case["gen"][is_held, PG].real.sum() / case["baseMVA"]),
        set_points_pu=set_points_pu,
        tolerance_mva=tolerance_mva,
        source_impedance=np.diag(source_pu) if source_pu.any() else None,
        needs_pandapower=not active.isdisjoint(PANDAPOWER_ONLY),
        voltage_holders=voltage_holders(case, bool(net.user_pf_options.get("enforce_q_lims"))),
        tap_changers=tap_changers(net, node_of),
    )


def _solve_without_load(net: Any) -> float:
    """Have pandapower build and solve its model; return the tolerance that it reached."""
    import pandapower as pp

    for tolerance_mva in _TOLERANCES_MVA:
        try:
            # A grid with impossible values warns of its arithmetic before it fails.
            with warnings.catch_warnings(action="ignore"):
                pp.runpp(net, numba=False, tolerance_mva=tolerance_mva)
        except pp.LoadflowNotConverged:
            continue
        except (
            LookupError,
            ValueError,
            TypeError,
            AttributeError,
            ArithmeticError,
            UserWarning,
            NotImplementedError,
        ) as error:
            raise InputError(
                f"pandapower cannot build the grid ({type(error).__name__}: {error}); "
                "check it with pandapower.diagnostic"
            ) from error
        return tolerance_mva
    raise InputError(
        "the grid's power flow does not converge even without load; "
        "check it with pandapower.diagnostic"
    )


def _fixed_consumption(case: dict[str, Any]) -> Complexes:
    from pandapower.pypower.idx_bus import PD, QD

    return np.asarray((case["bus"][:, PD] + 1j * case["bus"][:, QD]) / case["baseMVA"])


def _branches(net: Any, model: PandapowerModel) -> Branches:
    from pandapower.pypower.idx_brch import F_BUS, T_BUS
    from pandapower.pypower.idx_bus import BASE_KV

    case = model.case
    in_service = case["branch_is"]
    kinds = np.full(len(in_service), "branch", dtype=object)
    ids = np.arange(len(in_service))
    rated_ka = np.full((2, len(in_service)), np.inf)
    stated_percent = np.full(len(ids), np.nan)
    switch_percent = np.full(len(ids), np.inf)
    for kind, (first, last) in model.branch_rows.items():
        at = slice(first, last)
        kinds[at] = kind
        if kind in RATED:
            ids[at], rated_ka[:, at], stated_percent[at], switch_percent[at] = branch_limits(
                net, kind
            )
    nodes = case["branch"][:, [F_BUS, T_BUS]].real.astype(np.intp).T
    base_ka = case["baseMVA"] / (np.sqrt(3) * case["bus"][nodes, BASE_KV])
    return Branches(
        kinds=tuple(kinds[in_service]),
        ids=ids[in_service],
        nodes=nodes,
        admittance=sparse.vstack([case["Yf"], case["Yt"]], format="csr"),
        rated_pu=rated_ka[:, in_service] / base_ka,
        own_limit_percent=stated_percent[in_service],
        switch_limit_percent=switch_percent[in_service],
        aliases={
            f"{kind} {index}": str(name)
            for kind in (RATED if READER_NOTE in net else ())
            for index, name in net[kind].name.dropna().items()
        },
    )
