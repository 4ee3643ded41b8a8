"""The declared keys of summaries, against real summaries and against mypy; and their notes."""

import copy
import json
import subprocess
import sys
import types
import typing
from pathlib import Path

import pytest

import feederlab
from feederlab.core.notes import PLUG_IN, Note
from feederlab.engine.registry import find_mechanism
from feederlab.results import summary as declared
from feederlab.results.winners import with_home_changes

ROOT = Path(__file__).parents[3]
SHORT = {"days": 1, "step_minutes": 60}
DEVICES = {"households.heat_pump.share": 0.4, "households.battery.share": 0.3}
TAPS_AND_PHASES = {"grid.tap_changers": [{"vm_pu": 1.0}], "grid.phases": 3}
RECOVERED = {
    "tariff.recover_revenue": True,
    "tariff.network.price": 0.08,
    "tariff.reference.network.price": 0.1,
}


def misfits(value, kind, at="", extra_keys=False):
    """Yield the places at which a value is not what a type declares."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        yield from min((list(misfits(value, part, at)) for part in parts), key=len)
    elif typing.is_typeddict(kind) and isinstance(value, dict):
        keys = typing.get_type_hints(kind)
        yield from (f"{at}.{key} is missing" for key in kind.__required_keys__ - value.keys())
        for key, part in value.items():
            if key in keys:
                yield from misfits(part, keys[key], f"{at}.{key}")
            elif not extra_keys:
                yield f"{at}.{key} is not declared"
    elif origin is dict and isinstance(value, dict):
        for key, part in value.items():
            yield from misfits(key, parts[0], at)
            yield from misfits(part, parts[1], f"{at}.{key}")
    elif origin is list and isinstance(value, list):
        for part in value:
            yield from misfits(part, parts[0], f"{at}[]")
    elif not fits(value, kind):
        yield f"{at} is {value!r}"


def fits(value, kind):
    if typing.get_origin(kind) is typing.Literal:
        return value in typing.get_args(kind)
    if kind is float:
        return isinstance(value, int | float)
    return kind is typing.Any or (kind in (int, str, bool, type(None)) and isinstance(value, kind))


def assert_coded(summary):
    details = summary["note_details"]
    assert [detail["text"] for detail in details] == summary["notes"]
    assert [detail["text"] for detail in details if detail["code"] == PLUG_IN] == []


@pytest.fixture(scope="module")
def all_designs():
    gamers = {"gaming.share": 0.4, "gaming.markup": 0.3, "communication.loss_share": 0.1}
    return feederlab.compare("winter-week", "all", overrides=SHORT | DEVICES | gamers).results


@pytest.mark.slow
def test_every_design_gives_the_declared_keys_and_coded_notes(all_designs):
    assert len(all_designs) > 20
    for name, result in all_designs.items():
        assert list(misfits(result.summary, declared.Summary, name, extra_keys=True)) == []
        assert_coded(result.summary)


@pytest.mark.slow
def test_no_key_is_undeclared_and_none_is_declared_in_vain(all_designs):
    gamers = {"gaming.share": 0.4, "gaming.markup": 0.3}
    compared = feederlab.compare(
        "winter-week", "curtail,even", seeds=2, sensitivity=True, overrides=SHORT | gamers
    )
    summaries = [
        compared.results["curtail"].summary,
        feederlab.run("winter-week", "curtail", overrides=SHORT | RECOVERED).summary,
        feederlab.run("winter-week", "none", overrides=SHORT | TAPS_AND_PHASES).summary,
    ]
    voluntary = SHORT | {"participation": "voluntary"}
    shared = feederlab.compare("winter-week", "dynamic,flmp", overrides=voluntary)
    summaries.append(shared.results["flmp"].summary)
    measured = SHORT | {"data.measured.peak_kw": 100}
    summaries.append(feederlab.run("winter-week", "none", overrides=measured).summary)
    for summary in summaries:
        assert list(misfits(summary, declared.Summary)) == []
        assert_coded(summary)
    summaries += [result.summary for result in all_designs.values()]
    assert set(typing.get_type_hints(declared.Summary)).difference(*summaries) == set()


def metered_event():
    hours = [f"2024-01-{day:02}T{hour:02}:00" for day in range(1, 32) for hour in range(24)]
    Path("meter.csv").write_text("time,load_kW\n" + ",1\n".join(hours) + ",1\n", "utf-8")
    return feederlab.baseline("meter.csv", "2024-01-31T17:00/19:00", out="out")


def investment():
    growth = {"invest.growth": [{"year": 2030, "ev": 0.2}, {"year": 2032, "ev": 1.0}]}
    return feederlab.invest("winter-week", "none,flmp", overrides=SHORT | growth, out="out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "study"),
    [
        (declared.CaseSummary, lambda: feederlab.clear("flexdlm-day-ahead", out="out")),
        (
            declared.SweepSummary,
            lambda: feederlab.sweep("contract-4", {"request_kw": [50]}, out="out"),
        ),
        (declared.SweepSummary, lambda: feederlab.sweep("winter-week", {"days": [1]}, out="out")),
        (
            declared.HostingSummary,
            lambda: feederlab.hosting(mechanisms="none", overrides=SHORT, out="out"),
        ),
        (declared.InvestSummary, investment),
        (declared.BaselineSummary, metered_event),
    ],
)
def test_every_other_kind_gives_its_keys_and_opens_as_it_was_returned(kind, study):
    result = study()
    assert list(misfits(result.summary, kind, extra_keys=kind is declared.CaseSummary)) == []
    for summary in (result.summary, *result.summary.get("designs", {}).values()):
        assert_coded(summary)
    opened = feederlab.load_result("out")
    assert type(opened) is type(result)
    assert opened.summary == json.loads(json.dumps(result.summary))


def test_a_misspelt_key_fails_mypy():
    Path("reader.py").write_text(
        "from feederlab.results.summary import Summary\n"
        "def read(summary: Summary) -> None:\n"
        "    print(summary['system_cost'], summary.get('rank'), summary['service']['cold_hours'])\n"
        "    print(summary['system_cots'])\n"
        "    print(summary['service']['cold_huors'])\n"
        "    print(summary.get('rnak'))\n"
        "    if 'hoems' in summary:\n"
        "        print(summary)\n",
        "utf-8",
    )
    # Only the declarations are checked with it, since the whole package would take a minute.
    for module in (declared, sys.modules[Note.__module__]):
        copied = Path(*module.__name__.split(".")).with_suffix(".py")
        copied.parent.mkdir(parents=True)
        copied.write_text(Path(module.__file__).read_text("utf-8"), "utf-8")
        (copied.parent / "__init__.py").touch()
    Path("feederlab/__init__.py").touch()
    options = [f"--config-file={ROOT / 'pyproject.toml'}", "--follow-imports=skip"]
    line = [sys.executable, "-m", "mypy", *options, "reader.py", "feederlab"]
    printed = subprocess.run(line, capture_output=True, text=True).stdout
    failed = [
        int(row.split(":")[1])
        for row in printed.splitlines()
        if row.startswith("reader.py") and ": error:" in row
    ]
    assert failed == [4, 5, 6, 8], printed


def test_a_plug_in_s_sentences_and_notes_both_arrive():
    @feederlab.register("talkative")
    class Talkative(find_mechanism("curtail")):
        def summary(self):
            self.model.notes["Said to the model."] = None
            return {"notes": ["Said plainly.", Note.decisive("mine", "Said with a code.")]}

    summary = feederlab.run("winter-week", "talkative", overrides=SHORT | RECOVERED).summary
    found = {note["text"]: (note["code"], note["level"]) for note in summary["note_details"]}
    assert list(found) == summary["notes"]
    assert found["Said plainly."] == found["Said to the model."] == (PLUG_IN, "info")
    assert found["Said with a code."] == ("mine", "decisive")
    codes = [code for code, _ in found.values()]
    assert "revenue-recovered" in codes and "revenue-not-recovered" not in codes


def test_holding_a_run_against_another_changes_neither():
    runs = [feederlab.run("winter-week", name, overrides=SHORT) for name in ("flmp", "curtail")]
    before = [(copy.deepcopy(run.summary), list(run.tables["consumers"])) for run in runs]
    held = with_home_changes(*runs, "the reference")
    assert "homes" in held.summary and "change" in held.tables["consumers"]
    assert [(run.summary, list(run.tables["consumers"])) for run in runs] == before
