"""Times the last commit beside the last release. Both are installed as users install them."""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from timing import command

ROOT = Path(__file__).parents[1]
RELEASE = "e2b43b2"
_FOUR = "--mechanisms curtail,even,dynamic,flmp-plan"
_SEARCHED = "--mechanisms none,curtail,flmp"
_EUROPEAN = (
    "--set grid=ieee_european_lv_asymmetric --set grid.min_vm_pu=0.95 "
    "--set households.ev.charger_kw=7.4"
)
# It has every kind of compiled loop compiled, which happens once after an installation.
_WARM_UP = (
    "compare village-2030 --mechanisms curtail,dynamic,flmp-plan,hmp,envelope --workers 1 "
    "--set days=1 --set households.ev.share=1 --set households.heat_pump.share=1"
)


class Case(NamedTuple):
    """A command, and how many times faster than the release it is meant to be.

    Attributes:
        line: VILLAGE stands for the release's file of `village-2030`.
        only_now: Switches off what the release did not do.
        figure: `s` for the whole command, or `simulate_s` for its stepping.
    """

    line: str
    target: float
    only_now: str = ""
    figure: str = "s"


CASES = {
    "sweep": Case(
        f"sweep winter-week --vary households.ev.share=0.2,0.4,0.6,0.8,1 {_FOUR} --seeds 10", 5
    ),
    "seeds": Case(f"compare VILLAGE {_FOUR} --seeds 20", 4, "--no-controls"),
    "hosting": Case(f"hosting winter-week {_SEARCHED},hmp --seeds 3", 3, "--no-rivals"),
    "invest": Case(f"invest VILLAGE {_SEARCHED},flmp-plan", 4, "--no-rivals"),
    "village": Case("run VILLAGE --mechanism flmp-plan", 2, figure="simulate_s"),
    "rhc": Case("run winter-week --mechanism rhc", 2),
    "flexdlm": Case("run winter-week --mechanism flexdlm", 2),
    "envelope": Case(f"run winter-week --mechanism envelope {_EUROPEAN}", 2),
    "default": Case("compare village-2030", 1),
    "million": Case("run paper-winter --set households.count=1000000", 1, figure="simulate_s"),
}


@cache
def _installed(revision: str) -> Path:
    """Install a commit apart from all else, once; return the folder that holds it."""
    commit = subprocess.check_output(["git", "rev-parse", revision], cwd=ROOT, text=True).strip()
    if not (target := Path(sys.prefix, "releases", commit)).is_dir():
        with tempfile.TemporaryDirectory() as source:
            tree = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", source], input=tree, check=True)
            line = [Path(sys.prefix, "bin", "uv"), "pip", "install", "--quiet", "--no-deps"]
            line += ["--python", sys.executable, "--compile-bytecode", "--target", target, source]
            subprocess.run(line, check=True)
        command(_WARM_UP, source=target)
    return target


def beside_release(name: str) -> dict[str, float]:
    """Time a case at the release and at the last commit."""
    case, release = CASES[name], _installed(RELEASE)
    village = release / "feederlab/scenarios/builtin/village-2030.yaml"
    line = case.line.replace("VILLAGE", str(village))
    before = command(line, source=release)
    now = command(f"{line} {case.only_now}", source=_installed("HEAD"))
    return {
        "s": now[case.figure],
        "faster": before[case.figure] / now[case.figure],
        "MB": now["MB"],
    }
