"""Turns a finished run into its tables and its summary."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from feederlab.agents.devices.chargers import Chargers
from feederlab.agents.devices.ev import Evs
from feederlab.agents.devices.generator import Generators
from feederlab.agents.devices.kinds import STEERABLE
from feederlab.agents.dso import Event
from feederlab.agents.world.population import KINDS, SIZES
from feederlab.core.notes import Note, as_note, noted
from feederlab.core.reads import Occasion, arises, recording
from feederlab.core.words import listed
from feederlab.engine.agent_model import AgentModel
from feederlab.engine.gaming_record import gaming_figures, gaming_notes
from feederlab.engine.learning_gamer import LearningGamer
from feederlab.engine.plug_in_checks import as_json, unsettled_notes
from feederlab.market.tariffs.terms import in_words
from feederlab.results.history import Tables
from feederlab.results.notes import balance_error_kwh, car_notes, idle_notes, run_notes, unchecked
from feederlab.results.result import Result, stamp
from feederlab.results.scores import (
    dso_payments,
    energy_totals,
    ev_requests,
    limit_figures,
    sessions_ending_in,
    with_stored_energy,
)
from feederlab.results.service import service_figures
from feederlab.results.shared_names import merged, shared_name_notes
from feederlab.results.summary import Needs, Sharing, Summary
from feederlab.results.tariff_notes import planning_notes, tariff_notes
from feederlab.results.unused import unused_notes
from feederlab.results.welfare import cost_parts, household_spread, real_costs, settled_positions

# The kinds that have columns in the table `consumers`, in their stored order.
_HOME_DEVICES = ("ev", "pv", "battery", "heat_pump")


def collect_result(
    model: AgentModel, learning: LearningGamer | None = None, sharing: Sharing | None = None
) -> Result:
    """Return the tables and the summary of a model that has run to its end."""
    with recording(model.reads):
        if model.fleet.planner:
            arises(Occasion.PLAN)
        tables = _tables(model)
        design_tables = model.mechanism.tables()
        figures = _figures(model, tables)
        if measured := model.recorder.measured:
            tables |= measured.tables()
            figures["measured"] = measured.summary()
        design_figures = as_json(model.mechanism.summary())
    if model.gaming.gamers.any():
        figures["gaming"] = gaming_figures(model, learning)
    if sharing:
        figures["sharing"] = sharing
    design_notes = _as_notes(design_figures.pop("notes", []))
    shared_names = [
        *shared_name_notes(tables, design_tables),
        *shared_name_notes(figures, design_figures),
    ]
    notes = [
        *_notes(model, learning, tables, figures),
        *design_notes,
        *model.cast.notes(model.mechanism_name),
        *model.notes,
        *dict.fromkeys(shared_names),
        *unsettled_notes(model, tables["ledger"]),
        *unused_notes(model.settings, model.reads, figures),
    ]
    return Result(
        model.settings,
        cast(Summary, merged({**figures, **noted(notes)}, design_figures)),
        Tables(merged(tables, design_tables)),
        model.grid.network.to_json,
        model.world.inputs,
    )


def _tables(model: AgentModel) -> dict[str, Any]:
    recorder, span = model.recorder, range(model.steps_done)
    steps = recorder.step_table(span)
    steps["scored"] = (steps.index >= model.scored.start) & (steps.index < model.scored.stop)
    consumers = _consumer_table(model)
    tables: dict[str, Any] = {
        "steps": steps,
        **recorder.grid_tables(span),
        "ledger": model.ledger.table(model.clock),
        "consumers": consumers,
        "bills": model.ledger.bill_table(),
        "messages": model.channel.table(),
        **{name: recorder.table(name) for name in recorder.collector.tables},
    }
    if evs := Evs.find(model.fleet.groups):
        tables["ev_sessions"] = evs.session_table(model.steps_done)
        unserved = _only(tables["ev_sessions"], "departure", "consumer", "unserved_kwh")
        ended = sessions_ending_in(unserved, steps[steps.scored], model.clock.step_hours)
        unserved_kwh = np.bincount(ended.consumer, ended.unserved_kwh, model.consumer_count)
        consumers["ev_unserved_kwh"] = unserved_kwh.astype(float)
    consumers["hardship"] += consumers.ev_unserved_kwh * model.settings.prices.ev_unserved
    consumers["total_cost"] = consumers.bill + consumers.carried_over + consumers.hardship
    if model.gaming.gamers.any():
        consumers["games"] = model.gaming.gamers
    return tables


def _notes(
    model: AgentModel,
    learning: LearningGamer | None,
    tables: dict[str, pd.DataFrame],
    figures: Summary,
) -> Iterator[Note]:
    """Yield the notes that the engine has on any run."""
    steps, mechanism = tables["steps"], model.mechanism
    yield from run_notes(model.settings, model.world, steps[steps.scored], figures)
    has_prices = steps.upstream_price.notna().any()
    is_scenarios = model.billing.tariffs.settings == model.settings.tariff
    yield from tariff_notes(model.billing, model.clock, model.scored, has_prices, is_scenarios)
    if model.settings.aggregators.markup and not mechanism.needs_market:
        yield Note.info("no-bids-to-mark-up", "aggregators.markup has no effect without a market.")
    yield from model.recorder.transformers.notes()
    yield from model.recorder.grid.notes()
    yield from gaming_notes(model, learning)
    yield from idle_notes(mechanism.steers, figures["devices"])
    is_flat = any(terms.energy == "flat" for terms in model.billing.tariffs.terms)
    yield from car_notes(tables.get("ev_sessions"), is_flat and mechanism.needs_market)
    yield from planning_notes(
        model.fleet, mechanism.signals_every_step, model.settings.tariff.homes_respond
    )
    if split := sorted(model.ledger.unattributed):
        yield Note.assumed(
            "bills-split-evenly",
            f"The design books {listed(split)} for all consumers together, so the bills split that "
            "evenly. Give ledger.book an amount for each consumer instead.",
        )


def _only(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Return some columns of a long table without copying them."""
    return pd.DataFrame({name: table[name] for name in columns}, copy=False)


def _as_notes(notes: object) -> list[Note]:
    """Return what a design gives under `notes`. A plug-in may give sentences, or just one."""
    return [as_note(note) for note in (notes if isinstance(notes, list | tuple) else [notes])]


def recent_result(model: AgentModel, span: range) -> Result:
    """Return what charts need of some steps of a run that is still going.

    Its summary has only the keys of `LimitFigures`.
    """
    recorder = model.recorder
    tables = {name: recorder.table(name, span) for name in recorder.collector.tables}
    tables |= {"steps": recorder.step_table(span), **recorder.grid_tables(span)}
    summary = cast(Summary, limit_figures(model.grid.limits))
    return Result(model.settings, summary, Tables(tables), model.grid.network.to_json)


def _consumer_table(model: AgentModel) -> pd.DataFrame:
    people, supplier, tariffs = model.world.population, model.supplier, model.billing.tariffs
    served = [len(aggregator.customers) for aggregator in model.aggregators]
    table = pd.DataFrame(
        {
            "consumer": np.arange(len(people)),
            "kind": pd.Categorical.from_codes(people.kind, KINDS),
            "bus": people.bus,
            "aggregator": pd.Categorical([a.name for a in model.aggregators]).repeat(served),
        }
    )
    for device in _HOME_DEVICES:
        table[f"has_{device}"] = table.consumer.isin(getattr(people, f"{device}_owner"))
    if (names := people.shown_names()) is not None:
        table.insert(1, "name", names)
    for name, sizes in people.sizes.items():
        table[name] = pd.Series(sizes, people.owners(SIZES[name][0]))
    for name, marks in people.marks.items():
        owners = people.owners("heat_pump" if name == "floor_heating" else "ev")
        table[name] = table.consumer.isin(owners[marks])
    if (network := model.grid.network).phases > 1:
        table["phases"] = pd.Categorical(network.wired.names(people.node))
        for device in _HOME_DEVICES:
            names = pd.Series(network.wired.names(people.nodes_of(device)), people.owners(device))
            table[f"{device}_phases"] = pd.Categorical(names.reindex(table.index, fill_value=""))
    lost_kwh, parks = model.recorder.lost_kwh, model.recorder.parks
    return table.assign(
        distance_km=model.grid.network.distances_km()[people.node],
        station=model.grid.network.stations().take(people.node),
        dimmed_kwh=lost_kwh["dimmed"],
        pv_curtailed_kwh=lost_kwh["pv_curtailed"] + parks.solar_curtailed_kwh,
        dimmed_hours=model.recorder.dimmed_hours,
        ev_unserved_kwh=0.0,
        import_kwh=supplier.import_kwh,
        export_kwh=supplier.export_kwh + parks.output_kwh,
        tariff=pd.Categorical(tariffs.names).take(tariffs.class_of),
        bill=sum(model.ledger.bills.values(), np.zeros(len(people))),
        carried_over=model.home_costs.carried_over(supplier.export_kwh > supplier.import_kwh),
        hardship=model.home_costs.hardship,
    )


def _home_base_load_kwh(model: AgentModel) -> float | None:
    people, span = model.world.population, slice(model.scored.start, model.scored.stop)
    is_home = people.kind == KINDS.index("household")
    hours = model.world.series.load_p[span].sum(axis=0) * model.clock.step_hours
    kwh = (people.load_kw * hours[people.load_profile])[is_home]
    return float(kwh.mean()) if len(kwh) else None


def _beyond_reach_kwh(model: AgentModel) -> float:
    if model.settings.cool_down_days:
        return 0.0
    chargers = Chargers.among(model.fleet.groups).values()
    return sum((group.beyond_reach_kwh(model.steps_done) for group in chargers), 0.0)


def _drawn_down_kwh(model: AgentModel) -> float:
    """Return what stores have lost over the scored steps, and what cars are owed more."""
    return model.recorder.stored_kwh(model.scored.start) - model.recorder.stored_kwh(
        model.scored.stop
    )


def _needs(model: AgentModel) -> Needs:
    know, control = model.mechanism.must_know, model.mechanism.must_control
    return {
        "know": None if know is None else list(map(str, know)),
        "control": None if control is None else list(map(str, control)),
    }


def _figures(model: AgentModel, tables: dict[str, pd.DataFrame]) -> Summary:
    """Return the summary as far as the engine's figures go. Its notes are made from these."""
    limits, hours, all_steps = model.grid.limits, model.clock.step_hours, tables["steps"]
    steps = all_steps[all_steps.scored]
    events = tables["events"][tables["events"].time.isin(steps.time)]
    tariffs, consumers = model.billing.tariffs, tables["consumers"]
    home_costs = consumers.total_cost[consumers.kind == "household"]
    costs = real_costs(model, model.scored)
    margin = sum(group.forgone_margin for group in Generators.among(model.fleet.groups).values())
    if (sessions := tables.get("ev_sessions")) is not None:
        sessions = _only(sessions, "departure", "requested_kwh", "clipped_kwh")
    requests = ev_requests(sessions, steps, hours)
    congested = model.recorder.congested[model.scored]
    energy = energy_totals(steps, hours)
    plant_kg_per_kwh = model.settings.upstream.plant_kg_per_kwh
    park_share = model.recorder.parks.worst_share()
    heat_pumps = len(model.world.population.heat_pump_owner)
    return {
        **stamp("run"),
        "scenario": model.settings.name,
        "mechanism": model.mechanism_name,
        "needs_market": model.mechanism.needs_market,
        "needs": _needs(model),
        "inputs": [read.record(model.settings.record.inputs) for read in model.world.inputs],
        "days": model.clock.days,
        "steps": len(all_steps),
        "scored_steps": len(steps),
        "households": model.world.population.households,
        "devices": {
            kind: len(getattr(model.world.population, f"{kind}_owner")) for kind in STEERABLE
        },
        "simulate_s": model.simulate_s,
        **energy,
        "max_dimmed_hours": float(model.recorder.dimmed_hours.max(initial=0.0)),
        "balance_error_kwh": balance_error_kwh(steps, hours),
        "max_loading_percent": float(steps.max_loading_percent.max()),
        "overloaded_steps": int(model.recorder.overloaded[model.scored].sum()),
        "congested_steps": int(congested.sum()),
        "min_vm_pu": float(steps.min_vm_pu.min()),
        "max_vm_pu": float(steps.max_vm_pu.max()),
        **limit_figures(limits),
        **model.recorder.grid.summary(),
        **model.recorder.transformers.summary(),
        "volt_watt_kwh": model.recorder.volt_watt_kwh,
        "unrated_branches": limits.network.branches.unrated(),
        "unsupplied_buses": limits.network.unsupplied(),
        "unchecked": unchecked(model.settings, limits.network),
        "violated_steps": int((events.kind == Event.VIOLATION).sum()),
        "event_steps": {kind: int(n) for kind, n in events.groupby("kind").time.nunique().items()},
        "bottlenecks": model.recorder.bottlenecks.summary(),
        "loaded_lines": model.recorder.bottlenecks.loaded_lines(),
        "metered_import_kwh": float(consumers.import_kwh.sum()),
        "home_base_load_kwh": _home_base_load_kwh(model),
        "service": service_figures(
            steps, congested, requests["ev_requested_kwh"], heat_pumps, park_share
        ),
        **requests,
        "ev_unserved_kwh": float(steps.ev_unserved_kwh.sum()),
        "ev_beyond_reach_kwh": _beyond_reach_kwh(model),
        "discomfort_kelvin_hours": float(steps.discomfort_kelvin_hours.sum()),
        "system_cost": sum(costs.values()),
        "whole_run_cost": sum(real_costs(model, range(len(all_steps))).values()),
        "cost_parts": cost_parts(model, margin),
        "whole_run_violated_steps": int((tables["events"].kind == Event.VIOLATION).sum()),
        "net_positions": tables["welfare"].groupby("party").net.sum().to_dict(),
        "emissions_kg": float(steps.emissions_kg.sum()),
        "with_stored_energy": with_stored_energy(
            energy, float(steps.emissions_kg.sum()), _drawn_down_kwh(model), plant_kg_per_kwh
        ),
        "settled_positions": settled_positions(model, consumers),
        "spread": household_spread(tables["consumers"]),
        "costs": costs,
        "tariff": in_words(tariffs.terms[0], tariffs.mean_price()),
        "base_load_price": tariffs.mean_price(),
        "mean_home_cost": float(home_costs.mean()) if len(home_costs) else None,
        "bill_items": {item: float(eur.sum()) for item, eur in model.ledger.bills.items()},
        "balances": model.ledger.balances(model.scored),
        "dso_payments": dso_payments(tables["ledger"][tables["ledger"].time.isin(steps.time)])
        + float(model.billing.waived_eur[model.scored].sum()),
        "messages": model.channel.messages,
        "bytes": model.channel.bytes,
        # Beside a `**`, mypy wants even the optional keys that only further runs give.
        **noted([]),  # type: ignore[typeddict-item]
    }
