"""The IEEE 123-node feeder: our batch power flow against a loop over OpenDSS.

Both get the same cases, each load at 0.3 to 1.2 times its power, and give every voltage and
loading. With `regulators`, each case starts from the taps of the mean load, and moves them.
"""

import os
import sys
from pathlib import Path

import numpy as np
from power_flows import timed

from feederlab.core.arrays import Floats
from feederlab.grid.powerflow import PowerFlow
from feederlab.scenarios.network.grids import GridSettings, load_feeder

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from opendss_referee import solved

CASES, OPENDSS_CASES = 2000, 200


def master() -> Path:
    """Return the feeder's master file, which the project does not ship."""
    if not (folder := os.environ.get("FEEDERLAB_OPENDSS_CIRCUITS")):
        raise SystemExit("set FEEDERLAB_OPENDSS_CIRCUITS to the published circuits' folder")
    return Path(folder, "ieee-north-american", "123Bus", "IEEE123Master.dss")


def seconds_a_case(regulators: bool) -> dict[str, float]:
    """Return each solver's time for one case, once both have found the same voltages."""
    fields = {"allow_outside": True, "tap_control": regulators, "ratings": [{"amperes": 400}]}
    feeder = load_feeder(GridSettings(source=str(master()), **fields))
    network, loads = feeder.network, feeder.loads
    junction = network.nodes_of(loads.bus.to_numpy())
    shares = loads[["a", "b", "c", "a-b", "b-c", "c-a"]].to_numpy()
    network, nodes = network.with_nodes(junction, shares)
    circuit = solved(f'redirect "{master()}"\nset controlmode={"static" if regulators else "off"}')
    circuit.Solution.LoadMult = 0.75
    circuit.Solution.Solve()
    circuit.Solution.LoadMult = 1.0
    stated_kva = np.array([complex(load.kW, load.kvar) for load in circuit.Loads])
    kva = stated_kva * np.random.default_rng(0).uniform(0.3, 1.2, (CASES, len(loads)))
    at_nodes = kva @ np.eye(network.nodes)[nodes]
    p_kw, q_kvar = at_nodes.real.copy(), at_nodes.imag.copy()
    solver = PowerFlow(network)
    start = {regulator.Transformer: regulator.TapNumber for regulator in circuit.RegControls}
    names = network.net.trafo.name
    solver.taps = np.array([float(start[names[changer.index]]) for changer in network.tap_changers])
    conductors = network.wired.conductors[network.bus_nodes]
    places = (node.split(".") for node in circuit.AllNodeNames)
    order = [conductors[network.bus_names.index(bus), int(phase) - 1] for bus, phase in places]

    def ours(cases: slice | int) -> Floats:
        flow = solver.solve(p_kw[cases], q_kvar[cases])
        assert flow.loading_percent.max() > 0
        return flow.vm_pu[..., order]

    def theirs(case: np.ndarray) -> Floats:
        for load, power in zip(circuit.Loads, case.tolist(), strict=True):
            load.kW, load.kvar = power.real, power.imag
        for regulator in circuit.RegControls if regulators else ():
            if regulator.TapNumber != start[regulator.Transformer]:
                regulator.TapNumber = start[regulator.Transformer]
        circuit.Solution.Solve()
        assert circuit.PDElements.AllPctNorm().max() > 0
        return circuit.AllBusVmagPu

    return timed(
        {
            "batch": lambda: ours(slice(None)),
            "single": lambda: np.array([ours(case) for case in range(OPENDSS_CASES)]),
            "OpenDSS": lambda: np.array([theirs(case) for case in kva[:OPENDSS_CASES]]),
        }
    )
