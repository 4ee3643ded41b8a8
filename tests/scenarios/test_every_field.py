"""Changes each field of a scenario in turn: the result changes, or a note or an error names it."""

import datetime as dt
import random
import typing
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import street
from pydantic import TypeAdapter

import feederlab
from feederlab.core.errors import FeederlabError
from feederlab.core.fields import is_table, section_of, walk
from feederlab.engine.registry import mechanism_names
from feederlab.results.unused import UNUSED
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.schema.validation import value_at

HOURS = pd.date_range("2025-01-13", periods=96, freq="h", tz="UTC")
SMALL = {"start": "2025-01-14", "days": 1, "step_minutes": 60, "timezone": "UTC"}


DEFAULT_TYPE = Scenario().demand_response.types[0].model_dump() | {"step_a": 0.01}
BIDDERS = ("ev", "heat_pump", "battery_charge", "battery_discharge")
# What the type alone does not suggest.
OTHER_VALUES = {
    "name": ["other"],
    "description": ["other"],
    "mechanism": ["even"],
    "compare": [["even"]],
    "outside_option": ["curtail"],
    "start": [dt.date(2025, 1, 15)],
    "step_minutes": [30],
    "timezone": ["Europe/Helsinki"],
    "consumers": [[{"bus": 2, "kw": 9}]],
    "generators": [[{"kind": "chp", "bus": 2, "kw": 9, "price": 0.01}]],
    "grid.source": ["none"],
    "households.spot_loads": [[{"kw_each": 1}]],
    "grid.phases": [3, 1],
    "grid.open_lines": [[6]],
    "grid.ratings": [[{"amperes": 30}]],
    "grid.tap_changers": [[{"vm_pu": 1.05}]],
    "grid.measures": [[{"trafo": 0, "kva": 100}]],
    "grid.separator": [";"],
    "households.places": [[{"bus": 2, "count": 3}]],
    "households.ev.session_kwh": [[1, 2]],
    "prices.currency": ["USD"],
    "prices.wholesale": [[0.5]],
    "tariff.preset": ["de-14a-module-1"],
    "tariff.holidays": ["DE"],
    "tariff.periods": [[{"hours": [0, 12], "price": 0.9}]],
    "tariff.groups": [[{"share": 0.5, "price": 0.9}]],
    "tariff.network.periods": [[{"hours": [0, 12], "price": 0.9}]],
    "gaming.aggregators": [[2]],
    "gaming.consumers": [["2"]],
    **{f"bidding.{name}": [[0.01, 0.02]] for name in BIDDERS},
    "tariff.network.steps": [[{"from_kw": 0, "fee": 50}]],
    "tariff.reference.preset": ["nl-2027"],
    **{
        f"tariff.reference.{name}": [[{"hours": [0, 12], "price": 0.9}]]
        for name in ("periods", "network.periods")
    },
    "tariff.reference.network.steps": [[{"from_kw": 0, "fee": 50}]],
    "record.trace": [[1]],
    **{f"fit.{days}_shape": [[2.0] * 24] for days in ("weekday", "weekend")},
    "fit.intervals": [[{"field": "fit.home_scale", "low": 0.5, "high": 2}]],
    "households.heat_pump.heating_hours": ["measured"],
    "invest.running_eur": [{"flmp": 1}],
    "invest.catalogue.transformers": [[{"kva": 630, "eur": 1}]],
    "invest.growth": [[{"year": 2030, "ev": 0.5}]],
    "households.ev.ready_hours": [20],
    "community.members": [[{"consumer": "1"}, {"consumer": "2"}]],
    "flexdlm.load_blocks": [[{"share": 0.5, "price": 0.01}]],
    "flexdlm.offers": [[{"bus": 2, "period": 18, "size_kw": 9, "price_per_kwh": 0.01}]],
    **{
        f"flexdlm.strategy.{how}": [["wait", "wait"], ["firm", "firm"]]
        for how in ("sure", "unsure", "unlikely")
    },
    "demand_response.faults": [[{"day": 1, "hours": 3}]],
    "demand_response.types": [[DEFAULT_TYPE]],
    "demand_response.baseline.holidays": [[dt.date(2025, 1, 14)]],
    "prices.published_at": [23],
    "hmp.max_rounds": [1],
    "contract.term_days": [1],
    "contract.hours": [[3, 5]],
}
# The same for the settings of any file.
OF_A_FILE = {
    "where": {"area": "north"},
    "timezone": "Europe/Helsinki",
    "unit": "Wh",
    "invalid": ["estimated"],
    "encoding": "utf-16",
    "covers": [dt.date(2025, 1, 1), dt.date(2025, 1, 2)],
    "sha256": "0" * 64,
}
SECTION_OF = {
    "flmp-plan": "plan.",
    "hmp": "hmp.",
    "14a": "section_14a.",
    "envelope": "envelope.",
    "capacity": "capacity.",
    "community": "community.",
    "contract": "contract.",
    "flexdlm": "flexdlm.",
}
# The last is another route to the same optimum.
LABELS = ("format_version", "description", "flexdlm.via_pyomo")


def a_street():
    net = street.bare_grid()
    net.line.loc[6, "max_i_ka"] = 0.2
    net.load.loc[0] = {"bus": 8, "p_mw": 0.003, "q_mvar": 0, "scaling": 1, "in_service": True}
    return net


def homes(**more):
    return {"places": [{"bus": int(bus)} for bus in street.HOME_BUS], **more}


def cars_alone():
    return "curtail", SMALL | {"grid.source": a_street(), "households": homes(pv={"share": 0})}


def every_device():
    devices = {kind: {"share": 0.5} for kind in ("pv", "battery", "heat_pump")}
    return "flmp-plan", SMALL | {
        "grid": {"source": a_street(), "phases": 3},
        "households": homes(**devices),
        "data.weather": "potsdam",
        "tariff.energy": "dynamic",
    }


def own_data():
    prices = pd.Series(0.1 + (HOURS.hour + 9 * HOURS.day) % 24 / 100, HOURS, name="price (EUR/kWh)")
    loads = pd.Series(0.5 + HOURS.hour / 20, HOURS, name="load (kW)")
    stays = {"arrival": HOURS[[26, 32, 50]], "departure": HOURS[[31, 60, 66]], "kWh": [9, 30, 20]}
    return "dynamic", SMALL | {
        "days": 2,
        "grid.source": a_street(),
        "households": homes(),
        "data": {"prices": prices, "meters": loads, "sessions": pd.DataFrame(stays)},
    }


def fields_of(scenario):
    """Yield each field, but no column of a table, and no field of a file that is not named."""
    inside = "\0"
    for name, field in walk(Scenario):
        if not name.startswith(inside):
            if is_table(field) or (name.startswith("data.") and section_of(field)):
                inside = "\0" if value_at(scenario, name) and not is_table(field) else f"{name}."
            if is_table(field) or not section_of(field):
                yield name, field


def other_values(name, field, present, rng):
    """Return some values far from the present one that a field's type and bounds allow."""
    if name in OTHER_VALUES:
        return [value for value in OTHER_VALUES[name] if value != present]
    if name.startswith(("data.", "grid.")) and (last := name.rpartition(".")[2]) in OF_A_FILE:
        return [OF_A_FILE[last]]
    kinds = [field.annotation, *typing.get_args(field.annotation)]
    choices = [
        c for kind in kinds if typing.get_origin(kind) is typing.Literal for c in kind.__args__
    ]
    if isinstance(present, list) and present and isinstance(present[0], int | float):
        candidates = [[value + 1 for value in present], [value + 0.01 for value in present]]
    elif isinstance(present, dict):
        candidates = [100.0]
    elif isinstance(present, int | float) and not isinstance(present, bool):
        whole = [present + 1, present - 1] if isinstance(present, int) else []
        candidates = [
            present * 3,
            present / 3,
            present * 1.05,
            *whole,
            present * 30,
            0,
            0.5,
            0.95,
            3,
        ]
    else:
        candidates = (
            [*choices, True, False] if bool in kinds else [*choices, 3, 0.5, 1.0, 0.98, 2000, "x"]
        )
    allowed = TypeAdapter(typing.Annotated[field.annotation, field])
    found = []
    for value in candidates:
        try:
            found += [value] if allowed.validate_python(value) != present else []
        except ValueError:
            continue
    return rng.sample(found[:2], len(found[:2])) + found[2:6]


def outcome(result):
    """Return all that a run has found, without its notes and its computing time."""
    summary = {**result.summary, "notes": None, "note_details": None, "simulate_s": None}
    return summary, {name: table.to_csv() for name, table in result.tables.items()}


def has_all_of(result, other):
    """Whether a result has another's figures. It may add a comparison with the reference tariff."""
    tables = {name: result.tables[name][table.columns] for name, table in other.tables.items()}
    summary = {key: result.summary[key] for key in other.summary}
    return outcome(SimpleNamespace(summary=summary, tables=tables)) == outcome(other)


def is_named(name, texts):
    section, _, field = name.rpartition(".")
    parts = section.split(".")
    return any(name in text or (field in text and any(p in text for p in parts)) for text in texts)


def is_honoured(scenario, name, value, before):
    """Whether a change shows in the result, or in a new note or an error that names its field."""
    try:
        result = feederlab.run(scenario, overrides={name: value})
    except FeederlabError as error:
        return is_named(name, [f"{error} {error.field} {error.cures}"]) or error.file is not None
    is_same = outcome(result) == outcome(before)
    notes = [
        note
        for note in result.summary["note_details"]
        if note["text"] not in before.summary["notes"]
    ]
    is_called_unused = any(
        note["code"] == UNUSED and note["text"].startswith(f"{name} ") for note in notes
    )
    if is_called_unused:
        assert has_all_of(result, before), f"{name} is said to have no effect, but has one"
    return not is_same or is_named(name, [note["text"] for note in notes])


def silent_fields(design, fields, is_chosen):
    scenario = feederlab.load_scenario("winter-week", fields | {"mechanism": design})
    before = feederlab.run(scenario)
    rng = random.Random(1)
    for name, field in fields_of(scenario):
        values = other_values(name, field, value_at(scenario, name), rng) if is_chosen(name) else []
        if is_chosen(name) and not any(
            is_honoured(scenario, name, value, before) for value in values
        ):
            yield name


@pytest.mark.slow
@pytest.mark.parametrize("context", [cars_alone, every_device, own_data])
def test_a_changed_field_shows_or_is_named(context):
    assert not list(silent_fields(*context(), lambda name: name not in LABELS))


@pytest.mark.slow
@pytest.mark.parametrize("design", SECTION_OF)
def test_a_changed_field_of_a_design_shows_or_is_named_under_that_design(design):
    """An offer's price shows only where that offer wins, so one of four contexts must show it."""
    common = SMALL | {"days": 2, "tariff.network.price": 0.1, "flexdlm.scenarios": 10}
    village = {f"households.{kind}.share": 0.6 for kind in ("ev", "pv", "battery", "heat_pump")}
    summer = village | {"start": "2025-06-10", "community.network_discount": 0.5}
    batteries = {"households.battery.share": 1, "grid.load_scale": 3, "contract.hours": [17, 18]}
    batteries |= {"contract.load_share": 0, "contract.request_kw": 5, "households.ev.share": 0}
    silent = {name for name, _ in walk(Scenario) if name.startswith(SECTION_OF[design])}
    silent -= set(LABELS)
    for context in (every_device()[1] | {"grid.phases": 1}, village, summer, batteries):
        if silent:
            silent = set(silent_fields(design, context | common, silent.__contains__))
    assert not silent


@pytest.mark.slow
@pytest.mark.parametrize("design", mechanism_names())
def test_no_design_calls_a_setting_unused_that_it_uses(design):
    """These are read in advance, and count as used only on their occasion."""
    changes = {
        "households.ev.ready_hours": 12,
        "upstream.supply": "paper",
        "prices.published_at": 22,
        "prices.adjustment_mape": 0.4,
        "dso.shed_firm_load": False,
        "communication.loss_share": 0.9,
    }
    fields = cars_alone()[1] | {"days": 2, "mechanism": design, "flexdlm.scenarios": 10}
    fields |= {"demand_response.faults": [{"day": 1, "hours": 3}]}
    scenario = feederlab.load_scenario("winter-week", fields)
    before = feederlab.run(scenario)
    idle = {text.split()[0] for text in unused(feederlab.run(scenario, overrides=changes))}
    after = feederlab.run(scenario, overrides={n: changes[n] for n in idle & changes.keys()})
    assert outcome(after) == outcome(before)


@pytest.mark.parametrize(
    ("design", "name", "value", "beside"),
    [
        ("none", "prices.wholesale", [0.5], own_data()[1]),
        ("none", "weather.mean_c", -9, every_device()[1]),
        ("capacity", "capacity.peak_price", 400, {"tariff.preset": "flanders-2023"}),
        ("curtail", "transformers.max_hot_spot_c", 100, {}),
        ("none", "households.ev.share", 0.1, {"households.ev.count": 3}),
        ("none", "households.ev.share", 0.1, own_data()[1]),
        ("none", "households.yearly_kwh", 3000, own_data()[1]),
        ("none", "households.pv.tilt", 10, {}),
        ("none", "households.ev.battery_kwh", 90, {}),
        ("flmp-plan", "bidding.ev", [0.0, 0.3], {}),
    ],
)
def test_a_setting_without_effect_is_named(design, name, value, beside):
    scenario = feederlab.load_scenario("winter-week", SMALL | beside | {"mechanism": design})
    before, after = (feederlab.run(scenario, overrides=more) for more in ({}, {name: value}))
    assert after.summary["system_cost"] == before.summary["system_cost"]
    assert not unused(before)
    assert [text.split()[0] for text in unused(after)] == [name]


def test_what_a_migration_fills_in_is_not_held_against_the_user():
    Path("old.yaml").write_text("format_version: 1\ndays: 1\nstep_minutes: 60")
    assert not unused(feederlab.run("old.yaml", "none"))


def test_a_comparison_names_only_what_none_of_its_designs_uses():
    fields = SMALL | {"bidding.ev": [0.0, 0.3], "transformers.max_hot_spot_c": 100}
    compared = feederlab.compare("winter-week", "none,flmp", overrides=fields)
    shown = compared._repr_html_()
    assert "transformers.max_hot_spot_c has no effect" in shown
    assert "bidding.ev" not in shown


def test_a_search_names_no_setting_of_its_own():
    fields = SMALL | {"grid.source": a_street(), "households": homes()}
    assert not unused(feederlab.hosting("winter-week", mechanisms="none", overrides=fields))


def unused(result):
    return [note["text"] for note in result.summary["note_details"] if note["code"] == UNUSED]
