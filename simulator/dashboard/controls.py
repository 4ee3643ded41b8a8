"""The page's input fields, made from the settings' own types, units and descriptions."""

import datetime as dt
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic.fields import FieldInfo

from feederlab.core.catalogue import is_built_in
from feederlab.core.currency import DEFAULT_CURRENCY, currency, in_its_currency
from feederlab.core.errors import FeederlabError
from feederlab.core.fields import as_yaml, is_table, section_of, unit_of, walk
from feederlab.core.settings import Settings
from feederlab.core.words import listed
from feederlab.engine.registry import describe_mechanism, known_mechanism
from feederlab.market.tariffs.presets import PRESETS
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.scenarios.schema.sections import section_classes
from feederlab.scenarios.schema.validation import parse_assignments, value_at

# By group and field: its label, and its explanation if the field's own will not do.
COMMON = {
    "Homes and devices": {
        "households.count": ("Number of homes", "Leave it empty for those of the grid."),
        "households.ev.share": ("Share of homes with a car", "From 0 to 1."),
        "households.ev.charger_kw": ("Power of a charger", "One size, or a mix of sizes."),
        "households.pv.share": ("Share of homes with PV", "From 0 to 1."),
        "households.heat_pump.share": ("Share of homes with a heat pump", "From 0 to 1."),
        "households.battery.share": ("Share of homes with a battery", "From 0 to 1."),
    },
    "Time": {
        "start": ("First day", "As YYYY-MM-DD."),
        "days": ("Length of the run", "Whole days, from midnight."),
        "step_minutes": ("Length of a step", "1, 5, 10, 15, 20, 30 or 60."),
        "timezone": ("Time zone", "Of clock times and days, such as Europe/Berlin."),
        "seed": ("Random seed", "Another seed draws other cars, roofs and forecast errors."),
    },
    "Grid limits": {
        "grid.max_loading_percent": ("Highest loading", "Of lines' and transformers' ratings."),
        "grid.min_vm_pu": ("Lowest voltage", "Empty takes the grid's own, or else 0.9."),
        "grid.max_vm_pu": ("Highest voltage", "Empty takes the grid's own, or else 1.1."),
        "grid.phases": ("Phases in the power flow", "1 is balanced; 3 checks each phase."),
    },
}
_TARIFF = {
    "tariff.energy": (
        "Energy price",
        "flat, time of use (tou), dynamic (follows wholesale), or local (the price at the bus).",
    ),
    "tariff.preset": ("Published tariff", "Its network charges, levies and tax."),
    "tariff.price": ("Price of a kWh", "Empty takes the scenario's retail price."),
    "tariff.margin": (
        "Margin on the wholesale price",
        "Empty keeps the cost of base load as it is.",
    ),
    "tariff.network.price": ("Network charge for a kWh", ""),
    "tariff.network.peak_price": ("Network charge on the monthly peak", ""),
}
LABELS = {
    name: label for group in (*COMMON.values(), _TARIFF) for name, (label, _) in group.items()
}
_PLAIN = (int, float, bool, dt.date, type(None), Ellipsis)
_UNITS = ("kw", "kwh", "pu", "s", "hours", "minutes", "days", "percent")
_FIRST = 3


@dataclass(frozen=True)
class Control:
    """An input field: free text, one of some `choices`, or any number of them if it `is_many`.

    Free text may come with `suggestions`.
    """

    name: str
    label: str
    hint: str
    value: str
    choices: Sequence[str] = ()
    is_many: bool = False
    suggestions: Sequence[str] = ()


@dataclass(frozen=True)
class Group:
    """Some fields under a heading, and `more` that are folded away."""

    title: str
    controls: Sequence[Control]
    more: Sequence[Control] = field(default_factory=list)
    note: str = ""
    is_open: bool = False


@in_its_currency
def scenario_groups(scenario: Scenario, designs: Sequence[str], charges: str = "") -> list[Group]:
    """Return the settings of the chosen designs, of the tariff, and those that all runs have.

    None of them can name a file. `charges` says in words what the tariff comes to.
    """
    fields = dict(walk(Scenario))
    offered = plain_fields(Scenario)

    def made(labels: Mapping[str, tuple[str, str]]) -> list[Control]:
        return [
            control(name, fields[name], value_at(scenario, name), *words)
            for name, words in labels.items()
        ]

    def of_sections(
        first: Mapping[str, tuple[str, str]], sections: set[str]
    ) -> list[list[Control]]:
        plain = [name for name in offered if name.split(".")[0] in sections]
        first = first or dict.fromkeys(plain[:_FIRST], ("", ""))
        return [made(first), made({name: ("", "") for name in plain if name not in first})]

    groups = []
    for name in designs:
        labels = {
            key: (label, "")
            for key, label in known_mechanism(name).controls.items()
            if key in offered
        }
        first, more = of_sections(labels, _sections_of(name))
        groups.append(Group(f"Design {name}", first, more, describe_mechanism(name), is_open=True))
    groups += [Group(title, made(labels)) for title, labels in COMMON.items()]
    is_fixed = scenario.tariff.energy in ("flat", "tou")
    unused = {"tariff.margin"} if is_fixed else set()
    first, more = of_sections(
        {name: words for name, words in _TARIFF.items() if name not in unused}, {"tariff"}
    )
    more = [entry for entry in more if entry.name not in unused and ".reference." not in entry.name]
    return [*groups, Group("Tariff", first, more, f"What homes pay, and plan against. {charges}")]


def control(name: str, info: FieldInfo, value: Any, label: str = "", hint: str = "") -> Control:
    """Return the input for a field."""
    *parents, last = name.split(".")
    words = last.split("_")
    words = words[:-1] if unit_of(info) and words[1:] and words[-1] in _UNITS else words
    label = label or ": ".join([*parents[1:], " ".join(words)]).replace("_", " ").capitalize()
    if info.description and not hint:
        # What a scenario's file calls null is an empty input here.
        hint = info.description.replace("`", "").replace("null", "empty").replace("Null", "Empty")
        hint += "."
    # A field declares its unit in the default currency.
    unit = unit_of(info).replace(DEFAULT_CURRENCY, currency())
    if not label.endswith(unit):
        label += f", {unit}"
    choices = ["", *PRESETS] if name == "tariff.preset" else _choices(info.annotation)
    return Control(name, label, hint, as_text(value), choices)


def in_labels(error: FeederlabError, labels: Mapping[str, str]) -> str:
    """Word an error for a page, given the labels of its controls by the settings' names.

    A setting that has no control keeps the name that it has in a scenario's file.
    """
    message = error.message(lambda override: labels.get(override.key, override.key))
    cures = dict.fromkeys(cure for found in error.errors for cure in found.cures)
    if not cures:
        return message
    names = [f"“{labels[cure]}”" if cure in labels else f"the field {cure}" for cure in cures]
    return f"{message}\nSee {listed(names, 'or')}."


def as_text(value: Any) -> str:
    """Return a value as an input shows it."""
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.12g}" if isinstance(value, float) else as_yaml(value)


def with_text(
    given: Mapping[str, Any], name: str, text: str, info: FieldInfo | None
) -> dict[str, Any]:
    """Return overrides with what has been typed. Nothing means null, or else the usual value."""
    others = {key: value for key, value in given.items() if key != name}
    if typing.get_origin(info and info.annotation) is dict and text.strip()[:1] not in ("", "{"):
        text = as_yaml({text.rpartition(":")[0].strip() or "*": text.rpartition(":")[2].strip()})
    if text.strip():
        return others | parse_assignments([f"{name}={text.strip()}"])
    return others | ({name: None} if info and type(None) in _kinds(info.annotation) else {})


def plain_fields(schema: type[Settings]) -> list[str]:
    """Return the fields that hold numbers, dates or choices. Free text might name a file."""
    fields = dict(walk(schema))
    tables = tuple(f"{name}." for name, info in fields.items() if is_table(info))
    return [
        name
        for name, info in fields.items()
        if not name.startswith(tables)
        and not section_of(info)
        and all(kind in _PLAIN or isinstance(kind, str) for kind in _kinds(info.annotation))
    ]


def _sections_of(design: str) -> set[str]:
    """Return the sections that a design names, shares its name with, or was defined beside."""
    mechanism = known_mechanism(design)
    named = {key.split(".")[0] for key in mechanism.controls} | {design.replace("-", "_")}
    classes = (mechanism, mechanism.consumer_class, *mechanism.roles)
    homes = {base.__module__.split(".")[0] for defined in classes for base in defined.__mro__}
    return {
        name
        for name, section in section_classes().items()
        if name in named
        or (not is_built_in("sections", name) and section.__module__.split(".")[0] in homes)
    }


def _kinds(annotation: Any) -> Iterator[Any]:
    """Yield the types and the literal values that a field is made of."""
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Annotated:
        parts = parts[:1]
    for part in parts:
        yield from _kinds(part)
    if not parts:
        yield annotation


def _choices(annotation: Any) -> list[str]:
    kinds = list(_kinds(annotation))
    texts = {bool: ["true", "false"], type(None): [""]}
    if typing.get_origin(annotation) is list or not all(
        isinstance(kind, str) or kind in texts for kind in kinds
    ):
        return []
    return sorted((text for kind in kinds for text in texts.get(kind, [kind])), key=bool)
