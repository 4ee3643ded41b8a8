"""Records a run: totals and events in a Mesa data collector, and the grid's state in arrays."""

from functools import partial
from typing import Any, Protocol

import mesa
import numpy as np
import pandas as pd

from feederlab.agents.channel import TRACE_COLUMNS
from feederlab.agents.dso import Event, Validated
from feederlab.agents.fleet import Fleet
from feederlab.agents.grid_agent import GridAgent
from feederlab.agents.world.outcomes import World
from feederlab.core.arrays import Floats, extremes
from feederlab.core.errors import InputError
from feederlab.engine.bottlenecks import Bottlenecks
from feederlab.engine.grid_record import GridRecord
from feederlab.engine.measured_record import MeasuredRecord
from feederlab.engine.park_record import ParkRecord
from feederlab.engine.transformers import Transformers
from feederlab.grid.limits import Violation
from feederlab.results.history import Column, History, StepTable
from feederlab.scenarios.schema.scenario import Scenario

READINGS = (
    "import_kw",
    "losses_kw",
    "load_kw",
    "ev_kw",
    "heat_pump_kw",
    "battery_kw",
    "pv_kw",
    "generator_kw",
    "fossil_generation_kw",
    "generation_cost",
    "pv_curtailed_kw",
    "wind_available_kw",
    "dimmed_kw",
    "lost_load_kw",
    "forgone_kw",
    "battery_discharge_kw",
    "ev_unserved_kwh",
    "discomfort_kelvin_hours",
    "stored_kwh",
    "wind_kw",
    "conventional_kw",
    "emissions_kg",
    "payback_kw",
    "max_loading_percent",
    "min_vm_pu",
    "max_vm_pu",
    "wholesale_price",
    "upstream_price",
    "equipment_kw",
    "plants_curtailed_kw",
    "ev_discharge_kw",
    "heat_kw",
    "hot_water_late_kw",
    "cold_homes",
    "solar_parks_kw",
)
# Markets and the DSO hold a limit from within this many of its margins.
_NEAR_MARGINS = 10


class Recorded(Protocol):
    """The part of a model that is recorded."""

    settings: Scenario
    world: World
    grid: GridAgent
    fleet: Fleet
    scored: range


class Recorder:
    """Keeps everything that a result is made from.

    Attributes:
        lost_kwh: By consumer, in the scored steps: what the DSO `dimmed`, and `pv_curtailed`.
        dimmed_hours: By consumer, for how long in the scored steps the DSO has dimmed it.
        overloaded: Marks the steps in which a branch was above its limit.
        congested: Marks those in which any limit was reached or broken.
        last_prices: The last step's price at each node; NaN without prices.
        volt_watt_kwh: The part of the curtailed PV that inverters gave up for high voltage.
    """

    def __init__(self, model: Recorded) -> None:
        self._model = model
        self._world = world = model.world
        self._limits = limits = model.grid.limits
        self._fleet = fleet = model.fleet
        # The last step's figures. A kind of device that READINGS lacks gets a column after them.
        self._names = list(dict.fromkeys([*READINGS, *(f"{kind}_kw" for kind in fleet.groups)]))
        self._readings: dict[str, float] = {}
        self._first_stored_kwh = fleet.stored_kwh()
        self._payback_kw = 0.0
        self._plant_kg_per_kwh = model.settings.upstream.plant_kg_per_kwh
        self.lost_kwh = {
            name: np.zeros(len(world.population)) for name in ("dimmed", "pv_curtailed")
        }
        self.dimmed_hours = np.zeros(len(world.population))
        self.parks = ParkRecord(fleet, world)
        # Mesa deep-copies what each reporter returns, which would take a fifth of a small step.
        # So only the first figure has a reporter, and `_collect` adds the others to their lists.
        first, *others = self._names
        self.collector = mesa.DataCollector({first: partial(self._read, first)})
        self._columns: dict[str, list[float]] = {name: [] for name in others}
        self.collector.model_vars |= self._columns
        self.add_table("events", ["kind", "element", "detail"])
        self.add_table("welfare", ["party", "net"])
        if traced := model.settings.record.trace:
            if max(traced) >= world.clock.steps:
                raise InputError(
                    f"record.trace has step {max(traced)}, but the run has only steps 0 to "
                    f"{world.clock.steps - 1}; choose among those",
                    field="record.trace",
                )
            self.add_table("trace", TRACE_COLUMNS)
        self.grid = GridRecord(limits, world.clock, model.scored)
        self.transformers = Transformers(
            model.settings.transformers, limits, world.series.outside_c, world.clock, model.scored
        )
        self.bottlenecks = Bottlenecks(limits)
        self.measured: MeasuredRecord | None = None
        if measured := model.settings.data.measured:
            self.measured = MeasuredRecord(measured, limits.network, world, model.scored)
        self.volt_watt_kwh = 0.0
        self._meters = (
            History(world.clock.steps, len(world.population))
            if model.settings.record.consumers
            else None
        )
        self._devices = [name for name in fleet.groups if model.settings.record.devices]
        count = sum(len(fleet.groups[name].owner) for name in self._devices)
        self._device_kw = {
            name: History(world.clock.steps, count) for name in ("p_kw", "requested_kw") if count
        }
        self.overloaded, self.congested = np.zeros((2, world.clock.steps), dtype=bool)
        self._near = -_NEAR_MARGINS * limits.margin
        self._no_prices = self.last_prices = np.full(world.nodes, np.nan)

    def add_table(self, name: str, columns: list[str]) -> None:
        """Give the collector a table. Its rows also have a step, which results show as a time."""
        # Mesa makes tables only with a new collector, but a design adds its tables later.
        self.collector.tables |= mesa.DataCollector(tables={name: ["step", *columns]}).tables

    def add_row(self, table: str, step: int, **row: Any) -> None:
        """Add a row to one of the collector's tables."""
        self.collector.add_table_row(table, {"step": step, **row})

    def log(self, step: int, event: Event, what: Violation) -> None:
        """Add a row to the events."""
        self.add_row("events", step, kind=event.value, element=what.element, detail=what.detail)

    def record(
        self, step: int, validated: Validated, prices: Floats | None, readings: dict[str, float]
    ) -> None:
        """Record a finished step."""
        flow = validated.flow
        import_kw = float(flow.import_kw)
        wind_kw = self._world.wind_kw(step)
        # Import is wind as far as there is any, and the conventional plant gives the rest.
        conventional_kw = max(import_kw - wind_kw, 0.0)
        kg_per_hour = self._plant_kg_per_kwh * conventional_kw
        if fossil_kw := readings.get("fossil_generation_kw"):
            kg_per_hour += self._model.settings.upstream.generator_kg_per_kwh * fossil_kw
        network = self._limits.network
        self.last_prices = prices = self._no_prices if prices is None else prices
        min_vm_pu, max_vm_pu = extremes(flow.vm_pu.take(self.grid.bus_conductors))
        self._readings = readings | {
            "max_loading_percent": max(extremes(flow.loading_percent)[1], 0.0),
            "min_vm_pu": min_vm_pu,
            "max_vm_pu": max_vm_pu,
            "wholesale_price": self._world.series.wholesale.item(step),
            "upstream_price": prices.item(network.slack[0]),
            "import_kw": import_kw,
            "wind_available_kw": wind_kw,
            "wind_kw": min(max(import_kw, 0.0), wind_kw),
            "conventional_kw": conventional_kw,
            "emissions_kg": kg_per_hour * self._world.clock.step_hours,
            "dimmed_kw": validated.dimmed_kw,
            "lost_load_kw": validated.shed_kw,
            "payback_kw": self._payback_kw,
        }
        self._payback_kw = 0.0
        if network.net is not None:
            self._record_grid(step, validated)
        if step in self._model.scored:
            self._add_up_losses(validated)
            self.parks.add(step, validated, bool(self.congested[step]))
        self._collect()
        self.grid.append(step, flow, prices)
        self.transformers.append(flow)
        if self.measured:
            self.measured.append(step, flow)
        if self._meters:
            self._meters.append(self._fleet.net_kw)
        for name, history in self._device_kw.items():
            kw = validated.kw if name == "p_kw" else validated.requested
            history.append(np.concatenate([kw[kind] for kind in self._devices]))

    def add_payback(self, kw: float) -> None:
        """Count power that makes up, in the present step, for flexibility that was sold."""
        self._payback_kw += kw

    def readings(self, name: str, steps: range) -> Floats:
        """Return one of READINGS for some steps that have been run."""
        return np.array(self.collector.model_vars[name][steps.start : steps.stop], dtype=float)

    def stored_kwh(self, step: int) -> float:
        """Return what was stored as a step began."""
        if not step:
            return self._first_stored_kwh
        return float(self.collector.model_vars["stored_kwh"][step - 1])

    def table(self, name: str, span: range | None = None) -> pd.DataFrame:
        """Return one of the collector's tables with times for steps, or its rows from `span`."""
        columns = self.collector.tables[name]
        steps = np.array(columns["step"], dtype=int)
        first = int(np.argmax(np.append(steps, span.start) >= span.start)) if span else 0
        table = pd.DataFrame(
            {key: values[first:] for key, values in columns.items() if key != "step"}
        )
        table.insert(0, "time", self._world.clock.times[steps[first:]])
        return table

    def scored_table(self, name: str) -> pd.DataFrame:
        """Return the rows of one of the collector's tables that lie in the scored steps."""
        table = self.table(name)
        return table[table.time.isin(self._world.clock.times[self._model.scored])]

    def step_table(self, span: range) -> pd.DataFrame:
        """Return the feeder's totals and extremes, one row for each step."""
        columns = {name: self.readings(name, span) for name in self._names}
        columns |= self.grid.step_columns(span) | self.transformers.step_columns(span)
        columns["outside_c"] = self._world.series.outside_c[span.start : span.stop]
        return pd.DataFrame({"time": self._world.clock.times[span.start : span.stop], **columns})

    def grid_tables(self, span: range) -> dict[str, StepTable]:
        """Return the long tables: a row for each step and bus, branch, consumer or device."""
        table = partial(StepTable, self._world.clock.times, span)
        every = slice(None)
        tables = self.grid.tables(span)
        if self._meters:
            consumers = {"consumer": np.arange(len(self._world.population))}
            tables["consumer_power"] = table(consumers, {"p_kw": Column(self._meters, every)})
        if self._devices:
            owners = [self._fleet.groups[name].owner for name in self._devices]
            devices = pd.Categorical(self._devices).repeat(list(map(len, owners)))
            tables["device_power"] = table(
                {"consumer": np.concatenate(owners), "device": devices},
                {name: Column(history, every) for name, history in self._device_kw.items()},
            )
        return tables

    def _record_grid(self, step: int, validated: Validated) -> None:
        flow = validated.flow
        excess = self._limits.excess(flow)
        self._readings["losses_kw"] = float(flow.losses_kw)
        self._readings["equipment_kw"] = float(flow.equipment_kw)
        if validated.was_curtailed or extremes(excess - self._near)[1] > 0:
            self.congested[step] = True
            self.overloaded[step] = (excess[: self._limits.branches] > 0).any()
            if step in self._model.scored:
                self.bottlenecks.add(excess)

    def _add_up_losses(self, validated: Validated) -> None:
        fleet = self._fleet
        hours = self._world.clock.step_hours
        if validated.was_curtailed:
            cut_kw = {
                name: np.abs(kw - validated.kw[name]) for name, kw in validated.requested.items()
            }
            home_kw = fleet.by_consumer(cut_kw)
            self.lost_kwh["dimmed"] += hours * home_kw
            self.dimmed_hours += hours * (home_kw > 1e-9)
        if "pv" in fleet.groups and self._readings.get("pv_curtailed_kw", 0.0) > 1e-9:
            self.volt_watt_kwh += hours * self._model.grid.volt_watt_kw
            curtailed_kw = validated.kw["pv"] - fleet.envelopes["pv"].least_kw
            self.lost_kwh["pv_curtailed"][fleet.groups["pv"].owner] += hours * curtailed_kw

    def _read(self, name: str, _model: object) -> float:
        return self._readings[name]

    def _collect(self) -> None:
        """Hand the step's figures to the collector. A kind of device that nobody owns has none."""
        self.collector.collect(self._model)
        readings = self._readings
        for name, column in self._columns.items():
            column.append(float(readings.get(name, 0.0)))
