"""Holds a run against the same run without its design, or without its gamers."""

from collections.abc import Callable
from typing import Final

from feederlab.agents.accounts.ledger import DSO
from feederlab.agents.gaming import STRATEGIES
from feederlab.core.currency import currency
from feederlab.core.errors import InfeasibleError, NotApplicableError, PowerFlowError, SolverError
from feederlab.core.notes import Note
from feederlab.engine.model import FeederModel
from feederlab.engine.registry import find_mechanism
from feederlab.results.result import Result, derived
from feederlab.results.shared_names import with_ours
from feederlab.results.summary import FeederFigures, Gaming, Summary, Without
from feederlab.scenarios.schema.scenario import Scenario

_STRAINS: Final = ("peak_import_kw", "peak_export_kw", "dimmed_kwh")
# A figure must change by this share to count; a smaller one in kW or kWh by that share of this.
_RELIEF, _SMALL = 0.01, 20.0


def with_counterfactuals(result: Result, run_design: Callable[[str], Result]) -> Result:
    """Return a run with the cost of gaming if anyone games, and `without` if its design asks."""
    name = result.scenario.mechanism
    try:
        if "gaming" in result.summary:
            is_gamed = result.summary["gaming"]["strategies"]
            honest = _run_honestly(result.scenario) if is_gamed else result
            result = _with_cost_of_gaming(result, honest)
        if (other := find_mechanism(name).held_against) and other != name:
            result = _held_against(result, run_design(other))
    except (InfeasibleError, NotApplicableError, PowerFlowError, SolverError) as error:
        failure = Note.decisive(
            "counterfactual-failed", f"The run to compare this one with has failed: {error}"
        )
        return derived(result, result.summary, [failure])
    return result


def feeder_figures(summary: Summary) -> FeederFigures:
    """Return the figures by which one run is held against another."""
    return {
        "system_cost": summary["system_cost"],
        "max_loading_percent": summary["max_loading_percent"],
        "congested_steps": summary["congested_steps"],
        "dimmed_kwh": summary["dimmed_kwh"],
    }


def _run_honestly(scenario: Scenario) -> Result:
    """Run a scenario with no strategy, and with its remedies."""
    gaming = scenario.gaming.model_copy(update=dict.fromkeys(STRATEGIES, 0.0) | {"learn": False})
    return with_ours(FeederModel(scenario.model_copy(update={"gaming": gaming})).simulate())


def _with_cost_of_gaming(result: Result, honest: Result) -> Result:
    homes, gamed, before = result.tables["consumers"], result.summary, honest.summary
    change = homes.total_cost - honest.tables["consumers"].total_cost

    def gained(*accounts: str) -> float:
        now, then = gamed["balances"], before["balances"]
        return float(sum(now.get(name, 0) - then.get(name, 0) for name in accounts))

    gain = gained(*gamed["gaming"]["aggregators"]) - float(change[homes.games].sum())
    dso_loss = 0.0 - gained(DSO)
    homes_loss = float(change[~homes.games].sum())
    system_loss = gamed["system_cost"] - before["system_cost"]
    gaming: Gaming = {
        **gamed["gaming"],
        "gamer_gain": gain,
        "dso_loss": dso_loss,
        "other_homes_loss": homes_loss,
        # Not the others' balances: their margin on energy that was only moved is no gain.
        "other_parties_loss": system_loss + gain - dso_loss - homes_loss,
        "system_loss": system_loss,
        "honest": feeder_figures(before),
    }
    return derived(result, {**gamed, "gaming": gaming}, consumers={"gaming_change": change})


def _held_against(result: Result, other: Result) -> Result:
    homes, homes_without = result.tables["consumers"], other.tables["consumers"]
    columns = {
        "gain": homes_without.total_cost - homes.total_cost,
        "import_without_kwh": homes_without.import_kwh,
        "export_without_kwh": homes_without.export_kwh,
    }
    now, without = _strain(result), _strain(other)
    note = Note.info(
        "feeder-without-design",
        f"The feeder is {_verdict(now, without)} than under {without['mechanism']} on the same "
        f"tariff: import peaks at {now['peak_import_kw']:,.1f} kW against "
        f"{without['peak_import_kw']:,.1f}, export at {now['peak_export_kw']:,.1f} against "
        f"{without['peak_export_kw']:,.1f}, and the DSO dims {now['dimmed_kwh']:,.1f} kWh against "
        f"{without['dimmed_kwh']:,.1f}. The system cost changes by "
        f"{now['system_cost'] - without['system_cost']:+z,.2f} {currency()}.",
    )
    return derived(result, {**result.summary, "without": without}, [note], columns)


def _verdict(now: Without, before: Without) -> str:
    changes = [(now[key] - before[key]) / max(before[key], _SMALL) for key in _STRAINS]
    is_relieved = min(changes) < -_RELIEF
    if max(changes) > _RELIEF:
        return "partly better and partly worse off" if is_relieved else "worse off"
    return "better off" if is_relieved else "no better off"


def _strain(result: Result) -> Without:
    steps = result.tables["steps"]
    import_kw = steps.import_kw[steps.scored]
    return {
        "mechanism": result.summary["mechanism"],
        **feeder_figures(result.summary),
        "peak_import_kw": max(float(import_kw.max()), 0.0),
        "peak_export_kw": max(0.0, -float(import_kw.min())),
    }
