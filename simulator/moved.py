"""Keeps the import paths of earlier releases working."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Each released module that has moved or been split, and the modules that now hold its names.
# `module:New=Old` is a name that has changed. All paths are counted from `feederlab`.
MOVED = {
    "agents.arrivals": "agents.strategies.arrivals",
    "agents.bidding": "agents.strategies.bidding",
    "agents.channel": "agents.messages:Kind=Message agents.messages",
    "agents.commitments": "agents.strategies.commitments",
    "agents.contract_bidding": "designs.contract.bidding designs.contract.buyer",
    "agents.ev_sessions": "agents.world.ev_sessions",
    "agents.ev_statistics": "agents.world.ev_statistics",
    "agents.flex_bidding": "designs.flexdlm.bidding",
    "agents.planned_bidding": "designs.flmp.planned_bidding",
    "agents.planning": "designs.hmp.plans",
    "agents.responders": "designs.demand.responders",
    "agents.trading": "agents.strategies.trading",
    "agents.world": "agents.world.outcomes agents.world.population",
    "cases": "",
    "cases.base": "scenarios.case",
    "cases.bus_loads": "scenarios.bus_loads",
    "cases.contract": "designs.contract.case",
    "cases.contract_rows": "designs.contract.case_rows",
    "cases.demand": "",
    "cases.demand.base": "designs.demand.cases.base",
    "cases.demand.curves": "designs.demand.cases.curves",
    "cases.demand.single": "designs.demand.cases.single",
    "cases.demand.trigger": "designs.demand.cases.trigger",
    "cases.flexdlm": "designs.flexdlm.case",
    "cases.loading": "scenarios.case_loading",
    "cases.result": "studies.clearing",
    "cases.search": "studies.search",
    "cases.vpp": "designs.planning.case",
    "cases.vpp_results": "designs.planning.case_results",
    "cases.vpp_rows": "designs.planning.case_rows",
    "cli": "commands.main commands.options",
    "comparison": "studies.comparison",
    "folders": "results.folders",
    "history": "results.history",
    "inspection": "scenarios.inspection",
    "market.contract.settings": "designs.contract.settings",
    "market.demand.baselines": "market.baselines",
    "market.flexdlm.bids": "market.flexibility",
    "market.flexdlm.settings": "designs.flexdlm.settings",
    "market.hmp": "designs.hmp.settings",
    "mechanisms": "",
    "mechanisms.base": "engine.mechanism",
    "mechanisms.contract": "",
    "mechanisms.contract.mechanism": "designs.contract.mechanism",
    "mechanisms.contract.needs": "designs.contract.buyer",
    "mechanisms.demand": "",
    "mechanisms.demand.base": "designs.demand.base",
    "mechanisms.demand.curves": "designs.demand.curves",
    "mechanisms.demand.incentives": "designs.demand.incentives",
    "mechanisms.demand.island": "designs.demand.island",
    "mechanisms.demand.performance": "designs.demand.performance",
    "mechanisms.demand.portfolio": "designs.demand.portfolio",
    "mechanisms.demand.tariffs": "designs.demand.tariffs",
    "mechanisms.flexdlm": "",
    "mechanisms.flexdlm.books": "designs.flexdlm.books",
    "mechanisms.flexdlm.forecast": "designs.flexdlm.forecast",
    "mechanisms.flexdlm.mechanism": "designs.flexdlm.mechanism",
    "mechanisms.flmp": "designs.flmp.mechanism",
    "mechanisms.hmp": "designs.hmp.mechanism",
    "mechanisms.layered": "designs.layered.mechanism",
    "mechanisms.planning": "",
    "mechanisms.planning.base": "designs.planning.base",
    "mechanisms.planning.horizon": "designs.planning.horizon",
    "mechanisms.planning.references": "designs.planning.references",
    "mechanisms.planning.vpp": "designs.planning.vpp",
    "mechanisms.registry": "engine.registry",
    "mechanisms.unsteered": "designs.unsteered.mechanism",
    "metering": "studies.metering",
    "model": "engine.model",
    "recording": "engine.recording",
    "report.contract": "designs.contract.report",
    "report.demand": "designs.demand.report report.events",
    "report.flexdlm": "designs.flexdlm.report",
    "report.section": "core.section",
    "report.vpp": "designs.planning.report",
    "results": "results.result",
    "scenarios.demand_response": "designs.demand.settings",
    "scenarios.planners": "designs.planning.settings",
    "scores": "results.scores engine.collecting",
    "sweeps": "",
    "sweeps.job": "studies.job",
    "sweeps.kept": "studies.kept_runs",
    "sweeps.plan": "studies.sweep_plan",
    "sweeps.result": "studies.sweep",
    "sweeps.workers": "studies.workers",
    "templates": "scenarios.templates",
    "terminal": "commands.terminal",
    "welfare": "results.welfare",
    "yardstick": "results.yardstick",
}


def install() -> None:
    """Have `import` look in the table. Nothing is loaded until an old path is asked for."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "feederlab" or old not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _Remaining(name, spec.loader.path)
            return spec
        return ModuleSpec(name, _Gone(name, __file__), is_package=not MOVED[old])


class _Remaining(SourceFileLoader):
    """Loads a module that is still there, and lets it give the names that have left it."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_find, module.__name__)


class _Gone(SourceFileLoader):
    """Gives the module's one successor, or else a stand-in that asks each of its successors."""

    def exec_module(self, module: ModuleType) -> None:
        homes = _homes(module.__name__)
        if len(homes) == 1:
            sys.modules[module.__name__] = import_module(homes[0])
        else:
            vars(module)["__getattr__"] = partial(_find, module.__name__)


def _homes(module: str) -> list[str]:
    return [f"feederlab.{home}" for home in MOVED[module.removeprefix("feederlab.")].split()]


def _find(module: str, name: str) -> Any:
    """Return what `module` gave under a name. `__all__` serves `from module import *`."""
    if f"{module}.{name}".removeprefix("feederlab.") in MOVED:
        return import_module(f"{module}.{name}")
    public = [own for own in vars(sys.modules[module]) if not own.startswith("_")]
    # Python asks a package for each submodule before it loads it, and for dunder names at any time.
    is_submodule = PathFinder.find_spec(name, vars(sys.modules[module]).get("__path__", []))
    if not is_submodule and (name == "__all__" or not name.startswith("__")):
        for home in _homes(module):
            path, _, renamed = home.partition(":")
            found = vars(import_module(path))
            if renamed:
                found = {renamed.partition("=")[2]: found[renamed.partition("=")[0]]}
            if name in found and name != "__all__":
                return found[name]
            public += [own for own in found if not own.startswith("_")]
    if name == "__all__":
        return public
    raise AttributeError(f"module '{module}' has no attribute '{name}'")
