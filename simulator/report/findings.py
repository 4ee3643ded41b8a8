"""A comparison's short table and its notes, for the terminal and the report."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd

from feederlab.agents.devices.kinds import SHIFTABLE
from feederlab.agents.dso import Event
from feederlab.core.currency import currency
from feederlab.core.notes import Note, as_note, notes_of
from feederlab.core.words import counted, listed
from feederlab.report.sensitivity import sensitivity_finding
from feederlab.report.standings import as_text, first_summary, like_for_like, peak_loading
from feederlab.report.verdict import finding, has_grid, nothing_to_decide, voltage_range
from feederlab.results.history import Tables
from feederlab.results.notes import missing_rule_notes
from feederlab.results.result import Result
from feederlab.results.studied import Compared
from feederlab.results.summary import Summary
from feederlab.results.unused import UNUSED
from feederlab.results.yardstick import best_market
from feederlab.scenarios.network.grid_notes import missing_notes

__all__ = ["finding", "grid_notes", "has_grid", "notes", "score_table"]


LineT = TypeVar("LineT", bound=str)
_ABOVE_THE_OPTIMUM = 1.02
_EVENTS = {
    Event.VIOLATION: "a limit was broken",
    Event.LIMIT_UNMET: "the bids could not meet a limit",
    Event.NO_AGREEMENT: "the negotiation ended without agreement",
    Event.NO_BASELINE: "an event was not declared for lack of meter history",
    Event.DIMMED: "the DSO dimmed devices",
    Event.LOAD_SHED: "dimming was not enough and the DSO shed firm load",
}


class _Score(NamedTuple):
    """A cell of the scores. Its row is shown if it `matters` for any design."""

    text: str
    matters: bool = True


def _figure(value: float | None, digits: int = 0, scale: float = 1.0) -> _Score:
    return _Score(as_text(value, digits, scale))


def _unless_zero(value: float | None, digits: int = 0) -> _Score:
    return _Score(as_text(value, digits), abs(value or 0) > 1e-6)


def _scores(summary: Summary) -> dict[str, _Score]:
    """Return a run's column of the scores. A result of format 1 lacks some figures."""
    on_a_grid = summary["voltage_band_pu"] is not None
    has_phases = "by_phase" in summary
    worst_phase = summary["worst_phase"]["phase"] if "worst_phase" in summary else "-"
    energy = like_for_like(summary)
    return {
        "Conventional, kWh": _figure(energy["conventional_kwh"]),
        "Wind, kWh": _figure(energy["wind_kwh"]),
        "PV, kWh": _figure(summary.get("pv_kwh")),
        "Generators, kWh": _unless_zero(summary.get("generator_kwh")),
        "Renewable share, %": _figure(energy["renewable_share"], 1, 100),
        "PV curtailed, kWh": _figure(summary.get("pv_curtailed_kwh")),
        "Of it by volt-watt, kWh": _unless_zero(summary.get("volt_watt_kwh")),
        "Plants curtailed, kWh": _unless_zero(summary.get("plants_curtailed_kwh")),
        "Dimmed by DSO, kWh": _figure(summary.get("dimmed_kwh")),
        "Firm load shed, kWh": _unless_zero(summary.get("lost_load_kwh"), 1),
        "Base load given up, kWh": _unless_zero(summary.get("forgone_kwh"), 1),
        "Peak loading, %": _Score(as_text(peak_loading(summary), 1), on_a_grid),
        "Overloaded steps": _Score(as_text(summary.get("overloaded_steps")), on_a_grid),
        "Voltage, pu": _Score(voltage_range(summary), on_a_grid),
        "Worst phase": _Score(worst_phase, has_phases),
        "Peak unbalance, %": _Score(as_text(summary.get("max_unbalance_percent"), 2), has_phases),
        "Tap operations": _unless_zero(summary.get("tap_operations")),
        "EV undelivered, kWh": _figure(summary.get("ev_unserved_kwh"), 1),
        "EV discharged, kWh": _unless_zero(summary.get("v2g_kwh")),
        f"System cost, {currency()}": _figure(summary.get("system_cost"), 2),
        "Messages": _figure(summary.get("messages")),
        "Bytes": _figure(summary.get("bytes")),
        "Time, s": _figure(summary.get("simulate_s"), 2),
    }


def score_table(comparison: Compared) -> pd.DataFrame:
    """Return the scores as text, one column for each mechanism."""
    columns = {name: _scores(result.summary) for name, result in comparison.results.items()}
    scores = pd.DataFrame(columns)
    matters = scores.map(lambda score: score.matters).any(axis=1)
    return scores[matters].map(lambda score: score.text)


def notes(comparison: Compared) -> list[str]:
    """Return what else the reader must know: failures, events, and the runs' own notes."""
    event_lines = [f"{designs}: {event}" for designs, event in events(comparison)]
    untested = _limits_of_the_test(comparison) if len(comparison.results) > 1 else ()
    return [*failure_notes(comparison), *event_lines, *untested, *assumptions(comparison)]


def report_notes(comparison: Compared) -> list[Note]:
    """Return all that could change the answer or was assumed for it, with its level."""
    return [
        *failure_notes(comparison),
        *nothing_to_decide(comparison),
        *(Note.decisive("sensitivity", text) for text in sensitivity_finding(comparison)),
        *_limits_of_the_test(comparison),
        *assumptions(comparison),
    ]


def failure_notes(comparison: Compared) -> list[Note]:
    """Return why designs did not run."""
    return [
        Note.decisive("design-failed", f"{name} did not run: {why}.")
        for name, why in comparison.failures.items()
    ]


def _limits_of_the_test(comparison: Compared) -> Iterator[Note]:
    """Yield what the set-up of a comparison leaves open."""
    scenario = comparison.scenario
    summaries = {name: result.summary for name, result in comparison.results.items()}
    first = first_summary(comparison.results)
    if best_market(summaries) and any(first["devices"][kind] for kind in SHIFTABLE):
        yield from missing_rule_notes(summaries)
    untested = {
        counted(scenario.days, "day"): ("another season", scenario.days < 365),
        "one random draw": ("more seeds", "seeds" not in first),
        "assumed prices": (
            "your own prices",
            not (scenario.data.prices or scenario.prices.wholesale),
        ),
    }
    if cures := {basis: cure for basis, (cure, applies) in untested.items() if applies}:
        yield Note.decisive(
            "narrow-test",
            f"This rests on {listed(list(cures))}. Try {listed(list(cures.values()))}.",
        )
    if scenario.data.prices:
        # A stored scenario names the copy that its folder carries.
        name = Path(scenario.data.prices.file).name
        inputs = first.get("inputs", [])
        originals = {Path(read["carried_as"] or "").name: read["file"] for read in inputs}
        yield Note.info("price-file", f"Wholesale prices are those of {originals.get(name, name)}.")


def events(comparison: Compared) -> list[tuple[str, str]]:
    """Return how often limits were broken and the DSO stepped in, each after the designs' names."""
    designs = _designs_by_line(comparison, _event_lines)
    return [(", ".join(names), line) for line, names in designs.items()]


def assumptions(comparison: Compared) -> list[Note]:
    """Return what the runs have assumed or left out."""
    results, scenario = comparison.results, comparison.scenario
    found = [
        note if len(names) == len(results) else note.with_text(f"{', '.join(names)}: {note}")
        for note, names in _designs_by_line(comparison, _run_notes).items()
        # A setting that one of the designs uses has its effect.
        if note.code != UNUSED or len(names) == len(results)
    ]
    shares = {name: result.summary.get("gain_share") for name, result in results.items()}
    if better := [name for name, share in shares.items() if share and share > _ABOVE_THE_OPTIMUM]:
        text = (
            f"The optimum costs more than {listed(better)}, so it is no bound here, and the shares "
            "of its gain are too high. The manual lists the known causes under scoring."
        )
        found.append(Note.decisive("optimum-is-no-bound", text))
    summary = first_summary(results)
    if summary["ev_clipped_kwh"] > 0:
        text = (
            f"EVs requested {summary['ev_requested_kwh']:,.0f} kWh. Drivers wanted "
            f"{summary['ev_clipped_kwh']:,.0f} kWh more than their stay and charger allow."
        )
        if scenario.households.ev.km_per_year and not scenario.data.sessions:
            text += " Cars that drive ask for that again the next time."
        found.append(Note.info("requests-clipped", text))
    return found


def _designs_by_line(
    comparison: Compared, lines_of: Callable[[Result], Iterable[LineT]]
) -> dict[LineT, list[str]]:
    """Return each line once, with the designs of which it is said."""
    designs: dict[LineT, list[str]] = {}
    for name, result in comparison.results.items():
        for line in lines_of(result):
            designs.setdefault(line, []).append(name)
    return designs


def _run_notes(result: Result) -> list[Note]:
    summary = result.summary
    if summary["format_version"] == 1:
        # It was stored without notes.
        missing = missing_notes(summary["unrated_branches"], summary["unsupplied_buses"])
        return list(map(as_note, missing))
    return notes_of(summary)


def grid_notes(unrated: list[str], unsupplied: list[int]) -> list[str]:
    """Return what a grid lacks."""
    return list(missing_notes(unrated, unsupplied))


def _event_lines(result: Result) -> Iterator[str]:
    tables = Tables(result.tables)
    steps = tables.read("steps", ["time", "scored"])
    logged = tables.read("events")
    logged = logged[logged.time.isin(steps.time[steps.scored])]
    for kind, words in _EVENTS.items():
        if count := result.summary["event_steps"].get(kind):
            first = logged[logged.kind == kind].iloc[0]
            time = first.time.tz_convert(result.scenario.timezone)
            yield (
                f"{words} in {counted(count, 'step')}, first on {time:%Y-%m-%d at %H:%M} "
                f"({first.element}: {first.detail})."
            )
