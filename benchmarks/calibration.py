"""How well `calibrate` does: `twin`, `coverage`, `hamelin` or `heat-pumps`, named as arguments.

A twin is a run with other settings and another seed, of which only the station's load is given.
The last two need FEEDERLAB_HAMELIN to name the hourly file of the 22 houses.
"""

import os
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
from loky import get_reusable_executor

import feederlab

YEAR = {"start": "2030-01-01", "days": 365, "step_minutes": 60}
PARTS = {"base load": "load_kw", "heat demand": "heat_kw", "PV": "pv_kw"}
TWINS = 20


def steps_of(scenario: Any, overrides: dict[str, Any]) -> pd.DataFrame:
    """Return the table `steps` of an unsteered run, by time."""
    return feederlab.run(scenario, "none", overrides=overrides).tables["steps"].set_index("time")


def twin() -> None:
    """Time a year of 100 homes, and hold the fitted village against the true one."""
    village = {"grid.phases": 1, "households.count": 100}
    true = village | {
        "seed": 7,
        "households.yearly_kwh": 4500,
        "households.heat_pump.loss_kw_per_k": 0.18,
        "households.pv.peak_kw": 10,
    }
    truth = steps_of("village-2030", true | YEAR)
    measured = {"data.measured": truth.import_kw.rename("load (kW)")}
    began = time.perf_counter()
    fitted = feederlab.calibrate("village-2030", overrides=village | YEAR | measured).scenario
    print(f"fitted in {time.perf_counter() - began:.0f} s")
    week = {"days": 7, "step_minutes": 15, "data.measured": None}
    scenarios = {
        "true": feederlab.load_scenario("village-2030", true),
        "assumed": feederlab.load_scenario("village-2030", village),
        "fitted": feederlab.load_scenario(fitted, week),
    }
    for name, scenario in scenarios.items():
        steps = truth if name == "true" else steps_of(scenario, YEAR)
        errors = {part: steps[kw].sum() / truth[kw].sum() - 1 for part, kw in PARTS.items()}
        errors["peak"] = steps.import_kw.abs().max() / truth.import_kw.abs().max() - 1
        # All have the same seeds, so that only the homes differ.
        hosting = feederlab.hosting(scenario, "heat_pump", "none", seeds=2, overrides={"seed": 3})
        answer = hosting.designs["none"]
        shown = ", ".join(f"{part} {error:+.1%}" for part, error in errors.items())
        print(f"{name}: {shown}; hosts {answer['hosted']} {answer.get('hosted_range', '')}")


def _one_twin(number: int) -> dict[str, bool]:
    """Return which intervals hold the truth, for half a year of 60 homes without a grid."""
    base, heat, pv, cars = np.random.default_rng(number).uniform(0.65, 1.4, 4)
    common = YEAR | {"days": 182, "grid": {"source": "none", "phases": 1}, "households.count": 60}
    true = {"fit": {"home_scale": base, "heat_loss_scale": heat, "pv_scale": pv}}
    true |= {"seed": 100 + number, "households.ev.share": 0.36 * cars}
    run = feederlab.run("village-2030", "none", overrides=common | true)
    homes = run.tables["consumers"]
    truth = {
        "base_load": homes.yearly_kwh.mean(),
        "heat_loss": 1000 * homes.loss_kw_per_k.mean(),
        "pv": homes.pv_kw.sum(),
        "cars": homes.has_ev.sum(),
    }
    measured = run.tables["steps"].set_index("time").import_kw.rename("load (kW)")
    given = common | {"data.measured": measured}
    rows = feederlab.calibrate("village-2030", seeds=1, overrides=given).summary["parameters"]
    return {
        row["name"]: bool(row["low"] <= truth[row["name"]] <= row["high"])
        for row in rows
        if row["name"] in truth
    }


def coverage() -> None:
    """Count how often the 90% intervals hold the truth."""
    held = pd.DataFrame(get_reusable_executor().map(_one_twin, range(TWINS)))
    print(f"of {TWINS} twins: {held.sum().to_dict()}; in all {held.to_numpy().mean():.0%}")


def _hamelin() -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the measurements, and a scenario of their houses. The project does not ship them."""
    if not (file := os.environ.get("FEEDERLAB_HAMELIN")):
        raise SystemExit("set FEEDERLAB_HAMELIN to the file of the 22 houses")
    table = pd.read_csv(file, index_col=0, parse_dates=True).tz_localize("UTC")
    return table, {
        "grid": {"source": "none", "phases": 1},
        "step_minutes": 60,
        "data.weather": {"file": file, "temperature_column": "temperature"},
        "data.measured": {"file": file, "column": "total"},
        "households.count": 22,
        **{f"households.{kind}.share": 0 for kind in ("ev", "pv", "battery")},
        "households.heat_pump": {"share": 1, "cop": "ground"},
    }


def hamelin() -> None:
    """Fit the houses' sum, and see how well that splits it."""
    table, fields = _hamelin()
    year = {"start": "2019-07-01", "days": 366}
    summary = feederlab.calibrate("village-2030", overrides=fields | year).summary
    for name in ("before", "after", "regression"):
        print(name, {key: f"{error:+.1%}" for key, error in summary[name].items()})
    parts = summary["parts_kwh"]
    for part, column in (("heat_pumps", "heat pumps (kW)"), ("homes", "households (kW)")):
        true_kwh = table[column]["2019-06-30 22:00":"2020-06-30 21:00"].sum()
        print(f"{part}: {parts[part]:,.0f} kWh, measured {true_kwh:,.0f}")
    print(*summary["notes"], sep="\n")


def heat_pumps() -> None:
    """Judge the model that 2019 has chosen by eight weeks of 2020."""
    table, fields = _hamelin()
    fields |= {"start": "2020-01-06", "days": 56, "step_minutes": 15}
    steady = {"lag_hours": 0, "heating_hours": "steady", "swing_k": 0}
    varied = {"lag_hours": 24, "heating_hours": "measured", "swing_k": 0.35}

    def figures(kw: pd.Series) -> str:
        day, theirs = (series.groupby(series.index.hour).mean() for series in (kw, measured))
        return (
            f"mean {kw.mean():.2f}, peak {kw.max():.2f}, peak/mean {kw.max() / kw.mean():.2f}, "
            f"hourly change {kw.diff().std():.3f}, mean day r {day.corr(theirs):.2f}"
        )

    measured = table["heat pumps (kW)"]["2020-01-05 23:00":"2020-03-01 22:00"] / 22
    print("measured:", figures(measured))
    for name, model in (("steady", steady), ("varied", varied)):
        for seed in (1, 2, 3):
            houses = {f"households.heat_pump.{field}": value for field, value in model.items()}
            steps = steps_of("village-2030", fields | houses | {"seed": seed})
            print(f"{name}, seed {seed}:", figures(steps.heat_pump_kw.resample("h").mean() / 22))


if __name__ == "__main__":
    cases = {"twin": twin, "coverage": coverage, "hamelin": hamelin, "heat-pumps": heat_pumps}
    for case in sys.argv[1:] or cases:
        cases[case]()
