"""Batch power flow by feederlab, by a loop of `pandapower.runpp`, and by power-grid-model.

All get the same cases: each bus's own load times a factor from 0.3 to 1.2. All run on one
thread, and give voltages and branch loading.
"""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import power_grid_model as pgm

from feederlab.core.arrays import Floats, one_thread
from feederlab.grid.network import Network
from feederlab.grid.powerflow import TOLERANCE_PU, PowerFlow
from feederlab.scenarios.network.grids import GridSettings, load_feeder

CASES, RUNPP_CASES = 10_000, 50
METHODS = ("iterative_current", "newton_raphson")


def seconds_a_case(source: str) -> dict[str, float]:
    """Return each solver's time for one case, once all have found the same voltages."""
    feeder = load_feeder(GridSettings(source=source))
    network, solver = feeder.network, PowerFlow(feeder.network)
    kva = feeder.own_kva * np.random.default_rng(0).uniform(0.3, 1.2, (CASES, network.nodes))
    p_kw, q_kvar = kva.real.copy(), kva.imag.copy()

    def ours(cases: slice | int) -> Floats:
        flow = solver.solve(p_kw[cases], q_kvar[cases])
        assert flow.loading_percent.max() > 0
        return flow.vm_pu[..., network.bus_nodes]

    at_buses = p_kw[:, network.bus_nodes], q_kvar[:, network.bus_nodes]
    solvers = {
        "batch": lambda: ours(slice(None)),
        "single": lambda: np.array([ours(case) for case in range(1000)]),
        "runpp": _runpp(network, *at_buses),
        **{method: _power_grid_model(network, *at_buses, method) for method in METHODS},
    }
    return timed(solvers)


def timed(
    solvers: dict[str, Callable[[], Floats]], orders: dict[str, Any] | None = None
) -> dict[str, float]:
    """Return each solver's time for one case, once it has found the voltages of `batch`."""
    seconds, right = {}, solvers["batch"]()
    for name, solve in solvers.items():
        with one_thread():
            solve()
            began = time.perf_counter()
            vm_pu = solve()
        seconds[name] = (time.perf_counter() - began) / len(vm_pu)
        vm_pu = vm_pu.reshape(len(vm_pu), -1)[:, (orders or {}).get(name, slice(None))]
        np.testing.assert_allclose(vm_pu, right[: len(vm_pu)], atol=1e-5, rtol=0, err_msg=name)
    if by_method := [seconds[method] for method in METHODS if method in seconds]:
        seconds["power-grid-model"] = min(by_method)
    return seconds


def _runpp(network: Network, p_kw: Floats, q_kvar: Floats) -> Callable[[], Floats]:
    net = copy.deepcopy(network.net)
    pp.create_loads(net, network.bus_ids, 0.0)

    def one(case: int) -> Floats:
        net.load["p_mw"], net.load["q_mvar"] = p_kw[case] / 1000, q_kvar[case] / 1000
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[network.bus_ids].to_numpy()

    return lambda: np.array([one(case) for case in range(RUNPP_CASES)])


class Components:
    """A pandapower network's buses, source, lines and transformers, as power-grid-model's input."""

    def __init__(self, net: Any) -> None:
        line, trafo, source, buses = net.line[net.line.in_service], net.trafo, net.ext_grid, net.bus
        self.data: dict[str, Any] = {}
        self._ids = iter(range(buses.index.max() + 1, 10**6))
        closed = {"from_status": 1, "to_status": 1}
        self.add(
            "node", len(buses), id=buses.index.sort_values(), u_rated=1e3 * buses.vn_kv.sort_index()
        )
        self.add("source", 1, node=source.bus, status=1, u_ref=source.vm_pu, sk=1e20)
        self.add(
            "line",
            len(line),
            from_node=line.from_bus,
            to_node=line.to_bus,
            r1=line.r_ohm_per_km * line.length_km,
            x1=line.x_ohm_per_km * line.length_km,
            c1=1e-9 * line.c_nf_per_km * line.length_km,
            tan1=0.0,
            i_n=1e3 * line.max_i_ka,
            **closed,
        )
        self.add(
            "transformer",
            len(trafo),
            from_node=trafo.hv_bus,
            to_node=trafo.lv_bus,
            u1=1e3 * trafo.vn_hv_kv,
            u2=1e3 * trafo.vn_lv_kv,
            sn=1e6 * trafo.sn_mva,
            uk=trafo.vk_percent / 100,
            pk=1e4 * trafo.vkr_percent * trafo.sn_mva,
            i0=trafo.i0_percent / 100,
            p0=1e3 * trafo.pfe_kw,
            winding_from=1,
            winding_to=1,
            clock=0,
            **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0),
            **closed,
        )

    def add(self, component: str, count: int, **columns: Any) -> None:
        table = self.data[component] = pgm.initialize_array("input", component, count)
        for name, values in ({"id": [next(self._ids) for _ in range(count)]} | columns).items():
            table[name] = values


def _power_grid_model(
    network: Network, p_kw: Floats, q_kvar: Floats, method: str
) -> Callable[[], Floats]:
    parts, buses = Components(network.net), network.bus_ids
    parts.add("sym_load", len(buses), node=buses, status=1, type=0, p_specified=0, q_specified=0)
    model = pgm.PowerGridModel(parts.data)
    loads = {"sym_load": {"p_specified": 1e3 * p_kw, "q_specified": 1e3 * q_kvar}}
    loads = {
        "sym_load": {name: values.copy(order="C") for name, values in loads["sym_load"].items()}
    }
    wanted = {"node": ["u_pu"], "line": ["loading"], "transformer": ["loading"]}
    return lambda: model.calculate_power_flow(
        error_tolerance=TOLERANCE_PU,
        max_iterations=100,
        calculation_method=method,
        update_data=loads,
        output_component_types=wanted,
    )["node"]["u_pu"]
