"""The real, unsteered runs that a calibration rests on and is judged by."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feederlab.core.arrays import Complexes, Floats, one_thread
from feederlab.engine.measured_record import MeasuredRecord
from feederlab.engine.model import FeederModel
from feederlab.scenarios.schema.scenario import UNMANAGED, Scenario

# The kinds whose mean power `Expected` works out.
_EXPECTED_KINDS = ("load", "pv", "ev", "heat_pump")


@dataclass(frozen=True)
class Run:
    """One run. Arrays are (steps, places).

    Attributes:
        shares: The share of each node's power that passes each place, (nodes, places).
        devices_kva: What base loads, PV, cars and heat pumps draw behind each place.
    """

    model: FeederModel
    record: MeasuredRecord
    shares: Floats
    devices_kva: Complexes

    @property
    def kva(self) -> Complexes:
        """The power at each place."""
        return np.column_stack(list(self.record.kva.values()))

    @property
    def simulated(self) -> Floats:
        """Each quantity that was measured, (steps, channels)."""
        channels = self.record.channels
        return np.column_stack([self.record.simulated(c.gauge.name, c.unit) for c in channels])


def run_unsteered(scenario: Scenario, on_step: Callable[[int, int], None]) -> Run:
    """Step through a scenario that has `data.measured`."""
    model = FeederModel(scenario, UNMANAGED)
    record, world = model.recorder.measured, model.world
    assert record
    shares = np.column_stack([gauge.shares(model.grid.network) for gauge in record.gauges.values()])
    kinds = [kind for kind in _EXPECTED_KINDS if kind in model.fleet.groups]
    weights = {kind: shares[world.population.nodes_of(kind)] for kind in kinds}
    devices_kva = np.zeros((world.clock.steps, shares.shape[1]), dtype=complex)
    with one_thread():
        for step in range(world.clock.steps):
            model.step()
            kw = sum(model.validated.kw[kind] @ weights[kind] for kind in kinds)
            devices_kva[step] = kw + 1j * (world.node_load_kvar(step) @ shares)
            on_step(step + 1, world.clock.steps)
    return Run(model, record, shares, devices_kva)
