"""feederlab: which market design keeps this feeder within its limits, at what cost, to whom?

Names load on first use, since every import of a subpackage passes through this module.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from feederlab import moved

if TYPE_CHECKING:
    from feederlab.agents.aggregator import Aggregator as Aggregator
    from feederlab.agents.consumer import Consumer as Consumer
    from feederlab.agents.csp import Csp as Csp
    from feederlab.agents.dso import Dso as Dso
    from feederlab.agents.market_operator import MarketOperator as MarketOperator
    from feederlab.agents.supplier import Supplier as Supplier
    from feederlab.agents.vpp import Vpp as Vpp
    from feederlab.api import baseline as baseline
    from feederlab.api import calibrate as calibrate
    from feederlab.api import clear as clear
    from feederlab.api import compare as compare
    from feederlab.api import hosting as hosting
    from feederlab.api import init as init
    from feederlab.api import inspect as inspect
    from feederlab.api import invest as invest
    from feederlab.api import list_builtin as list_builtin
    from feederlab.api import load_result as load_result
    from feederlab.api import pyomo_model as pyomo_model
    from feederlab.api import run as run
    from feederlab.api import sweep as sweep
    from feederlab.core.catalogue import Design as Design
    from feederlab.core.errors import FeederlabError as FeederlabError
    from feederlab.core.section import Section as Section
    from feederlab.core.settings import Settings as Settings
    from feederlab.core.settings import setting as setting
    from feederlab.engine.mechanism import Mechanism as Mechanism
    from feederlab.engine.mechanism import Orders as Orders
    from feederlab.engine.model import FeederModel as FeederModel
    from feederlab.engine.registry import register as register
    from feederlab.market.curves import BidCurve as BidCurve
    from feederlab.results.result import Result as Result
    from feederlab.scenarios.loading import load_scenario as load_scenario
    from feederlab.scenarios.schema.case import Case as Case
    from feederlab.scenarios.schema.case import Cleared as Cleared
    from feederlab.studies.calibrate.calibration import CalibrationResult as CalibrationResult
    from feederlab.studies.clear.clearing import CaseResult as CaseResult
    from feederlab.studies.compare.comparison import Comparison as Comparison
    from feederlab.studies.hosting import HostingResult as HostingResult
    from feederlab.studies.invest.investment import InvestResult as InvestResult
    from feederlab.studies.metering import BaselineResult as BaselineResult
    from feederlab.studies.sweep.runs import SweepResult as SweepResult

_HOMES = {
    "Aggregator": "agents.aggregator",
    "BaselineResult": "studies.metering",
    "BidCurve": "market.curves",
    "CalibrationResult": "studies.calibrate.calibration",
    "Case": "scenarios.schema.case",
    "CaseResult": "studies.clear.clearing",
    "Cleared": "scenarios.schema.case",
    "Comparison": "studies.compare.comparison",
    "Consumer": "agents.consumer",
    "Csp": "agents.csp",
    "Design": "core.catalogue",
    "Dso": "agents.dso",
    "FeederModel": "engine.model",
    "FeederlabError": "core.errors",
    "HostingResult": "studies.hosting",
    "InvestResult": "studies.invest.investment",
    "MarketOperator": "agents.market_operator",
    "Mechanism": "engine.mechanism",
    "Orders": "engine.mechanism",
    "Result": "results.result",
    "Section": "core.section",
    "Settings": "core.settings",
    "Supplier": "agents.supplier",
    "SweepResult": "studies.sweep.runs",
    "Vpp": "agents.vpp",
    "baseline": "api",
    "calibrate": "api",
    "clear": "api",
    "compare": "api",
    "hosting": "api",
    "init": "api",
    "inspect": "api",
    "invest": "api",
    "list_builtin": "api",
    "load_result": "api",
    "load_scenario": "scenarios.loading",
    "pyomo_model": "api",
    "register": "engine.registry",
    "run": "api",
    "setting": "core.settings",
    "sweep": "api",
}
__all__ = list(_HOMES)
moved.install()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("feederlab")
    if name in moved.MOVED or name == "learning":
        return import_module(f"feederlab.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'feederlab' has no attribute '{name}'")
    return getattr(import_module(f"feederlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
