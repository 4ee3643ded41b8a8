"""The measurements. `python measurements.py NAME` makes one, and prints its figures as JSON."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from release import CASES, beside_release
from timing import command

Figures: TypeAlias = dict[str, float]
HERE = Path(__file__).parent


def scale() -> Figures:
    """Run a week at two sizes. What ten homes take is counted off before they are compared."""
    sizes = (10, 100_000, 1_000_000)
    runs = [command(f"run paper-winter --set households.count={count}") for count in sizes]
    figures = {f"{key} {n}": run[key] for n, run in zip(sizes, runs, strict=True) for key in run}
    least, some, most = runs
    return figures | {
        f"{key} ratio": (most[key] - least[key]) / (some[key] - least[key]) for key in ("s", "MB")
    }


def planning_homes() -> Figures:
    """Run a week of homes that answer a dynamic tariff, and the same homes under `flmp-plan`."""
    homes = "run winter-week --set grid=none --set households.count=100000"
    stores = "--set households.battery.share=0.2 --set households.heat_pump.share=0.3"
    figures = {}
    for name, line in (("cars", homes), ("stores", f"{homes} {stores}")):
        ours = command(f"{line} --mechanism none --set tariff.energy=dynamic")
        ratio = ours["simulate_s"] / command(f"{line} --mechanism flmp-plan")["simulate_s"]
        figures |= {
            f"{name} s": ours["simulate_s"],
            f"{name} ratio": ratio,
            f"{name} MB": ours["MB"],
        }
    return figures


def real_homes() -> Figures:
    """Run 100,000 homes of village-2030, the default ones, and those with as many devices."""
    homes = "--set grid=none --set grid.phases=1 --set households.count=100000"
    homes += " --set participation=assumed"
    shares = {"ev": 0.36, "pv": 0.44, "battery": 0.25, "heat_pump": 0.31}
    alike = " ".join(f"--set households.{kind}.share={share}" for kind, share in shares.items())
    runs = "village-2030", "winter-week", f"winter-week {alike}", "village-2030 --set days=28"
    ours, usual, same, month = (command(f"run {run} {homes}") for run in runs)
    return ours | {
        "ratio": ours["s"] / usual["s"],
        "stepping ratio": ours["simulate_s"] / usual["simulate_s"],
        "alike ratio": ours["simulate_s"] / same["simulate_s"],
        "month MB": month["MB"],
    }


def year() -> Figures:
    month, whole = (command(f"run winter-week --set days={days}") for days in (31, 365))
    return whole | {"month MB": month["MB"], "MB ratio": whole["MB"] / month["MB"]}


def long_comparison() -> Figures:
    line = "compare winter-week --mechanisms none,curtail,flmp,hmp --set days="
    month, whole = (command(f"{line}{days}", summarised=False) for days in (31, 365))
    return whole | {"month MB": month["MB"]}


@contextmanager
def town_file(homes: int) -> Iterator[tuple[Path, int]]:
    """Write a town, and yield its file and its number of buses.

    Another process builds it, or its memory would count as that of the command that is timed.
    """
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "town.json")
        line = [sys.executable, HERE / "town.py", str(homes), file]
        yield file, int(subprocess.check_output(line))


def week_of_a_town() -> Figures:
    """Run a week of `flmp-plan` on the town and on a tenth of it."""
    runs = []
    for homes in (100_000, 10_000):
        with town_file(homes) as (file, buses):
            line = f"run winter-week --mechanism flmp-plan --set grid={file}"
            runs.append(command(line) | {"buses": buses})
    whole, tenth = runs
    figures = whole | {f"tenth {key}": value for key, value in tenth.items()}
    return figures | {f"{key} ratio": whole[key] / tenth[key] for key in ("s", "MB")}


def town_comparison() -> Figures:
    with town_file(100_000) as (file, _):
        line = f"compare winter-week --mechanisms none,flmp-plan --set grid={file}"
        return command(line, summarised=False)


def optimum_of(overrides: str) -> Figures:
    figures = command(f"run winter-week --mechanism optimum {overrides}")
    return figures | {"gap": 100 * figures["gap"]}


def optimum_of_a_district() -> Figures:
    with town_file(10_000) as (file, _):
        return optimum_of(f"--set grid={file}")


def paper_model(households: int) -> Any:
    import feederlab

    scenario = feederlab.load_scenario("paper-winter", {"households.count": households})
    return feederlab.FeederModel(scenario, "flmp")


def against_plain_mesa() -> Figures:
    """Run the same week both ways. Ours is short, so it is repeated between the other's days."""
    import numpy as np
    from plain_mesa import PlainModel

    plain, plain_s, ours = PlainModel(paper_model(10_000)), 0.0, []
    for _ in range(7):
        began = time.perf_counter()
        for _ in range(96):
            plain.step()
        plain_s += time.perf_counter() - began
        ours.append(paper_model(10_000).simulate())
    steps = ours[0].tables["steps"]
    plain_kw = plain.datacollector.model_vars["import_kw"]
    np.testing.assert_allclose(steps.import_kw, plain_kw, atol=1e-6)
    our_s = statistics.mean(result.summary["simulate_s"] for result in ours)
    return {"ours": our_s, "plain": plain_s, "ratio": plain_s / our_s}


def against_assume(units: int = 500, steps: int = 672) -> Figures:
    line = [Path(sys.prefix, "assume/bin/python"), HERE / "assume_market.py", units, steps]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(list(map(str, line)), cwd=folder, capture_output=True, check=True)
    theirs = units * steps / float(done.stdout)
    our_s = statistics.mean(paper_model(units).simulate().summary["simulate_s"] for _ in range(5))
    ours = units * steps / our_s
    return {"ours": ours, "theirs": theirs, "ratio": ours / theirs}


def power_flow(source: str | None) -> Figures:
    """Time the balanced flow of a grid, or else the three-phase one of the European feeder."""
    import power_flows
    import three_phase_flows

    seconds = power_flows.seconds_a_case(source) if source else three_phase_flows.seconds_a_case()
    return _against_peers(seconds)


def ieee_123_flow(regulators: bool) -> Figures:
    import ieee_123

    return _against_peers(ieee_123.seconds_a_case(regulators))


def ieee_123_week() -> Figures:
    import ieee_123

    scenario = Path(__file__).parents[1] / "examples" / "ieee-123.yaml"
    return command(f"run {scenario} --set grid.source={ieee_123.master()}")


def _against_peers(seconds: dict[str, float]) -> Figures:
    ratios = {f"over {name}": peer_s / seconds["batch"] for name, peer_s in seconds.items()}
    return {name: 1e6 * case_s for name, case_s in seconds.items()} | ratios


def day_of_scenarios() -> Figures:
    """Time the DSO's assessment of 1,000 scenarios of 24 hours, limits included."""
    import numpy as np

    import feederlab
    from feederlab.core.arrays import one_thread
    from feederlab.market.flexdlm.assessment import assess

    model = feederlab.FeederModel("flexdlm-feeder")
    world, rng = model.world, np.random.default_rng(0)
    factors = world.draw_factors(rng, (24, 1000))[..., :-2]
    p_kw, q_kvar = (
        factors * np.array([load(step, forecast=True) for step in range(24)])[:, None]
        for load in (world.node_load_kw, world.node_load_kvar)
    )
    began = time.perf_counter()
    with one_thread():
        assess(model.grid.limits, [(p_kw, q_kvar)], 1)
    return {"s": time.perf_counter() - began}


def learning() -> Figures:
    """Time three learners' steps against the plain model's, each step of one after the other's."""
    import feederlab

    env = feederlab.learning.parallel_env("winter-week", "flmp", ["aggregator_1", "home_90", "dso"])
    # A reset to the seed of a run that has not begun would have nothing to do.
    env.reset(seed=2)
    began, network = time.perf_counter(), env.episodes.model.grid.network
    env.reset(seed=1)
    reset_s, model, env_s = time.perf_counter() - began, feederlab.FeederModel("winter-week"), 0.0
    if env.episodes.model.grid.network is not network:
        raise SystemExit("a reset has built the grid again")
    while env.agents:
        actions = {name: env.action_space(name).sample() for name in env.agents}
        began = time.perf_counter()
        env.step(actions)
        env_s += time.perf_counter() - began
        model.step()
    step_ms = 1000 * env_s / model.clock.steps
    return {"ms": step_ms, "ratio": env_s / model.simulate_s, "reset": 1000 * reset_s}


def vpp() -> Figures:
    exact, heuristic = command("clear vpp-large"), command("clear vpp-large --solver hyde-df")
    dearer = heuristic["objective"] / exact["objective"] - 1
    return exact | {"gap": 100 * exact["gap"], "search": heuristic["time_s"], "over": 100 * dearer}


def redraw() -> Figures:
    """Time, inside the page, from a click on Step until every chart of the first tab is new."""
    sys.path.append(str(HERE.parent / "tests/support"))
    from browser import dashboard, press, wait_for_time

    script, figures = (HERE / "redraw.js").read_text(encoding="utf-8"), {}
    with dashboard("--set", "days=8") as (open_tab, _):
        page = open_tab()
        for day in range(1, 8):
            if day in (1, 7):
                figures[f"day {day}"] = statistics.median(page.evaluate(script) for _ in range(15))
            if day < 7:
                press(page, "Run a day")
                wait_for_time(page, f"{25 + day} January")
    return figures


MEASUREMENTS: dict[str, Callable[[], Figures]] = {
    "mesa": against_plain_mesa,
    "assume": against_assume,
    "scale": scale,
    "homes": real_homes,
    "hmp": partial(command, "run paper-winter --mechanism hmp --set households.count=10000"),
    "tariff": planning_homes,
    "year": year,
    "compare-year": long_comparison,
    "town": week_of_a_town,
    "compare-town": town_comparison,
    "optimum-year": partial(optimum_of, "--set days=365"),
    "optimum-district": optimum_of_a_district,
    "mvlv": partial(command, "run winter-week --set grid=1-MVLV-rural-all-0-sw"),
    "flow-33": partial(power_flow, "case33bw"),
    "flow-97": partial(power_flow, "1-LV-rural2--0-sw"),
    "flow-907": partial(power_flow, None),
    "three-phase": partial(
        command,
        "run winter-week --set grid=ieee_european_lv_asymmetric --set grid.min_vm_pu=0.95 "
        "--set households.ev.charger_kw=7.4",
    ),
    "flow-123": partial(ieee_123_flow, regulators=False),
    "flow-123-taps": partial(ieee_123_flow, regulators=True),
    "week-123": ieee_123_week,
    "help": partial(command, "--help", summarised=False),
    "flmp-500": partial(command, "run paper-winter --set households.count=500"),
    "hmp-500": partial(command, "run paper-winter --mechanism hmp --set households.count=500"),
    "compare": partial(command, "compare"),
    "optimum": partial(command, "run winter-week --mechanism optimum"),
    "scenarios": day_of_scenarios,
    "flexdlm": partial(command, "run flexdlm-feeder"),
    "dr": partial(command, "run dr-33bus"),
    "contract": partial(command, "clear contract-6 --solver hyde-df"),
    "network": partial(command, "clear contract-network --solver hyde-df"),
    "learning": learning,
    "vpp": vpp,
    "redraw": redraw,
    **{f"release-{case}": partial(beside_release, case) for case in CASES},
}

if __name__ == "__main__":
    print(json.dumps(MEASUREMENTS[sys.argv[1]]()))
