"""Compiled loops against the same source as plain Python, which checks every index."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import feederlab
from feederlab.market.curves import Curves, Ramps

RUN = """
import json, sys, feederlab
cases = json.load(sys.stdin)
runs = [feederlab.run("village-2030", design, overrides=fields) for design, fields in cases]
json.dump([run.summary for run in runs], sys.stdout)
"""
FIGURES = (
    "system_cost",
    "dimmed_kwh",
    "losses_kwh",
    "min_vm_pu",
    "max_loading_percent",
    "heat_kwh",
)


def random_case(design, seed):
    rng = np.random.default_rng(seed)
    shares = rng.uniform(0.6, 1, 3).round(2).tolist()
    fields = {"seed": seed, "days": 1, "step_minutes": 60, "outside_option": None}
    fields |= {"grid.phases": 3 if seed % 2 else 1, "grid.max_loading_percent": 60}
    for kind, share in zip(("ev", "heat_pump", "pv"), shares, strict=True):
        fields[f"households.{kind}.share"] = share
    return design, fields


@pytest.mark.slow
def test_random_runs_give_the_same_figures_without_compiling():
    designs = ["flmp", "flmp-plan", "urgency", "curtail", "envelope"]
    cases = [random_case(design, seed) for seed, design in enumerate(designs)]
    plain = subprocess.check_output(
        [sys.executable, "-c", RUN],
        input=json.dumps(cases),
        text=True,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    for (design, fields), theirs in zip(cases, json.loads(plain), strict=True):
        ours = feederlab.run("village-2030", design, overrides=fields).summary
        assert ours["congested_steps"] > 0 or design == "envelope"
        assert [ours[key] for key in FIGURES] == pytest.approx([theirs[key] for key in FIGURES])


@pytest.mark.parametrize("kind", ["ev", "heat_pump"])
def test_devices_broadcast_what_they_are_given_as_numpy_would(kind):
    fields = {"days": 1, "grid": "none", "households": {"count": 8, "heat_pump": {"share": 1}}}
    model = feederlab.FeederModel(feederlab.load_scenario("winter-week", fields), "none")
    model.step()
    group = model.fleet.groups[kind]
    state, ones = np.linspace(18, 22, 8), np.ones(8)
    after, least_kw = group.after(1, state, ones), group.envelope(1, state, True).least_kw
    for kw in (1.0, np.ones(1), pd.Series(ones)):
        assert list(group.after(1, state, kw)) == list(after)
        assert list(model.fleet.by_consumer({kind: kw})) == list(ones)
    candidates = np.array([state + 1, state])
    assert list(group.after(1, candidates, ones)[1]) == list(after)
    assert list(group.envelope(1, candidates, True).least_kw[1]) == list(least_kw)
    with pytest.raises(ValueError, match="broadcast"):
        group.after(1, state, np.ones(9))


@pytest.mark.parametrize("drop_kw", [np.ones(3), np.ones(1), 1.0])
@pytest.mark.parametrize("start", [0.0, 0, np.float32(0), np.array(0.0), np.zeros(3)])
def test_curves_do_so_too(drop_kw, start):
    curves = Curves(np.array([3.0, 4.0, 5.0]), (Ramps(drop_kw, start, 0.4),))
    assert curves.at(np.array([0.1])) == pytest.approx([2.75, 3.75, 4.75])
