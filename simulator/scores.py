"""Turns a finished run into its tables and its summary."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from feederlab.agents.devices.ev import Evs
from feederlab.agents.dso import Event
from feederlab.agents.world import KINDS
from feederlab.grid.limits import Limits
from feederlab.history import Tables
from feederlab.results import Result, package_versions
from feederlab.run_notes import balance_error_kwh, run_notes, unchecked
from feederlab.scenarios.schema import FORMAT_VERSION
from feederlab.welfare import household_spread, real_costs

if TYPE_CHECKING:
    from feederlab.model import FeederModel

_DEVICES = ("ev", "heat_pump", "battery", "pv", "generator")


def collect_result(model: "FeederModel") -> Result:
    """Return the tables and the summary of a model that has run to its end."""
    recorder, span = model.recorder, range(model.steps_done)
    steps = recorder.step_table(span)
    steps["scored"] = (steps.index >= model.scored.start) & (steps.index < model.scored.stop)
    tables: dict[str, Any] = {
        "steps": steps,
        **recorder.grid_tables(span),
        "ledger": model.ledger.table(model.clock),
        "consumers": _consumer_table(model),
        "messages": model.channel.table(),
        **{name: recorder.table(name) for name in recorder.collector.tables},
        **model.mechanism.tables(),
    }
    if isinstance(evs := model.fleet.groups.get("ev"), Evs):
        tables["ev_sessions"] = sessions = evs.session_table(model.steps_done)
        ended = _ending_in(sessions, steps[steps.scored], model.clock.step_hours)
        unserved_kwh = np.bincount(ended.consumer, ended.unserved_kwh, len(model.consumers))
        tables["consumers"]["ev_unserved_kwh"] = unserved_kwh.astype(float)
    summary, added = _summary(model, tables), model.mechanism.summary()
    notes = list(run_notes(model.settings, model.world, steps[steps.scored], summary))
    summary |= added | {"notes": notes + _as_list(added.get("notes", []))}
    grid_json, inputs = model.grid.network.to_json, model.world.inputs
    return Result(model.settings, summary, Tables(tables), grid_json, inputs)


def _as_list(notes: Any) -> list[str]:
    return [str(note) for note in (notes if isinstance(notes, list | tuple) else [notes])]


def recent_result(model: "FeederModel", span: range) -> Result:
    """Return what charts need of some steps of a run that is still going."""
    recorder = model.recorder
    tables = {name: recorder.table(name, span) for name in recorder.collector.tables}
    tables |= {"steps": recorder.step_table(span), **recorder.grid_tables(span)}
    summary = _limits(model.grid.limits)
    return Result(model.settings, summary, Tables(tables), model.grid.network.to_json)


def _limits(limits: Limits) -> dict[str, Any]:
    """Return the widest voltage band, and the branches whose limit is not the scenario's."""
    low, high = (own[np.isfinite(own)] for own in (limits.min_vm_pu, limits.max_vm_pu))
    differs = np.flatnonzero(limits.loading_limits != limits.max_loading_percent).tolist()
    return {
        "voltage_band_pu": [float(low.min()), float(high.max())] if len(low) else None,
        "branch_limits": [
            {"branch": limits.element(own), "limit_percent": float(limits.loading_limits[own])}
            for own in differs
        ],
    }


def _consumer_table(model: "FeederModel") -> pd.DataFrame:
    people, supplier, prices = model.world.population, model.supplier, model.settings.prices
    served = [len(aggregator.customers) for aggregator in model.aggregators]
    table = pd.DataFrame(
        {
            "consumer": np.arange(len(people)),
            "kind": pd.Categorical.from_codes(people.kind, KINDS),
            "bus": people.bus,
            "aggregator": pd.Categorical([a.name for a in model.aggregators]).repeat(served),
        }
    )
    for device in ("ev", "pv", "battery", "heat_pump"):
        table[f"has_{device}"] = table.consumer.isin(getattr(people, f"{device}_owner"))
    return table.assign(
        distance_km=model.grid.network.distances_km()[people.node],
        **{f"{name}_kwh": kwh for name, kwh in model.recorder.lost_kwh.items()},
        ev_unserved_kwh=0.0,
        import_kwh=supplier.import_kwh,
        export_kwh=supplier.export_kwh,
        bill=supplier.import_kwh * prices.retail - supplier.export_kwh * prices.export,
    )


def _summary(model: "FeederModel", tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    limits, hours, all_steps = model.grid.limits, model.clock.step_hours, tables["steps"]
    steps = all_steps[all_steps.scored]
    events = tables["events"][tables["events"].time.isin(steps.time)]
    costs, evs = real_costs(model, model.scored), model.fleet.groups.get("ev")
    return {
        "format_version": FORMAT_VERSION,
        "versions": package_versions(),
        "scenario": model.settings.name,
        "mechanism": model.mechanism_name,
        "inputs": [own.record(model.settings.record.inputs) for own in model.world.inputs],
        "steps": len(all_steps),
        "scored_steps": len(steps),
        "households": model.world.population.households,
        "devices": {
            kind: len(getattr(model.world.population, f"{kind}_owner")) for kind in _DEVICES
        },
        "simulate_s": model.simulate_s,
        **_energy(steps, hours),
        "balance_error_kwh": balance_error_kwh(steps, hours),
        "max_loading_percent": float(steps.max_loading_percent.max()),
        "overloaded_steps": int(model.recorder.overloaded[model.scored].sum()),
        "congested_steps": int(model.recorder.congested[model.scored].sum()),
        "min_vm_pu": float(steps.min_vm_pu.min()),
        "max_vm_pu": float(steps.max_vm_pu.max()),
        **_limits(limits),
        "unrated_branches": limits.network.branches.unrated(),
        "unsupplied_buses": limits.network.unsupplied(),
        "unchecked": unchecked(model.settings, limits.network),
        "violated_steps": int((events.kind == Event.VIOLATION).sum()),
        "event_steps": {kind: int(n) for kind, n in events.groupby("kind").time.nunique().items()},
        **_ev_requests(tables.get("ev_sessions"), steps, hours),
        "ev_unserved_kwh": float(steps.ev_unserved_kwh.sum()),
        "ev_beyond_reach_kwh": evs.beyond_reach_kwh(len(all_steps))
        if isinstance(evs, Evs) and not model.settings.cool_down_days
        else 0.0,
        "discomfort_kelvin_hours": float(steps.discomfort_kelvin_hours.sum()),
        "system_cost": sum(costs.values()),
        "whole_run_cost": sum(real_costs(model, range(len(all_steps))).values()),
        "whole_run_violated_steps": int((tables["events"].kind == Event.VIOLATION).sum()),
        "net_positions": tables["welfare"].groupby("party").net.sum().to_dict(),
        "emissions_kg": float(steps.emissions_kg.sum()),
        "spread": household_spread(tables["consumers"]),
        "costs": costs,
        "balances": model.ledger.balances(model.scored),
        "messages": model.channel.messages,
        "bytes": model.channel.bytes,
    }


def _energy(steps: pd.DataFrame, hours: float) -> dict[str, float | None]:
    kwh = {
        "conventional_kwh": steps.conventional_kw,
        "wind_kwh": steps.wind_kw,
        "pv_kwh": 0.0 - steps.pv_kw,
        "generator_kwh": 0.0 - steps.generator_kw,
        "export_kwh": 0.0 - steps.import_kw.clip(upper=0),
        "losses_kwh": steps.losses_kw,
        "equipment_kwh": steps.equipment_kw,
        "pv_curtailed_kwh": steps.pv_curtailed_kw,
        "plants_curtailed_kwh": steps.plants_curtailed_kw,
        "wind_unused_kwh": steps.wind_available_kw - steps.wind_kw,
        "dimmed_kwh": steps.dimmed_kw,
        "lost_load_kwh": steps.lost_load_kw,
        "forgone_kwh": steps.forgone_kw.round(9) + 0.0,
        "payback_kwh": steps.payback_kw,
    }
    totals = {name: float(kw.sum()) * hours for name, kw in kwh.items()}
    sources = ("conventional_kwh", "wind_kwh", "pv_kwh", "generator_kwh")
    used = sum(totals[source] for source in sources) - totals["export_kwh"]
    # What is exported takes its share of the fossil generators' output along.
    generated_kw = (-steps.pv_kw - steps.generator_kw).clip(lower=1e-9)
    stays = (1 + steps.import_kw.clip(upper=0) / generated_kw).clip(lower=0)
    fossil = totals["conventional_kwh"] + float(steps.fossil_generation_kw @ stays) * hours
    return {**totals, "renewable_share": max(1 - fossil / used, 0.0) if used > 0 else None}


def _ev_requests(
    sessions: pd.DataFrame | None, steps: pd.DataFrame, hours: float
) -> dict[str, float]:
    """Add up the sessions that end in the scored steps."""
    if sessions is None:
        return {"ev_requested_kwh": 0.0, "ev_clipped_kwh": 0.0}
    ended = _ending_in(sessions, steps, hours)
    return {
        "ev_requested_kwh": float(ended.requested_kwh.sum()),
        "ev_clipped_kwh": float(ended.clipped_kwh.sum()),
    }


def _ending_in(sessions: pd.DataFrame, steps: pd.DataFrame, hours: float) -> pd.DataFrame:
    end = steps.time.iloc[-1] + pd.Timedelta(hours=hours)
    return sessions[sessions.departure.between(steps.time.iloc[0], end, inclusive="right")]
