"""Compiled loops against the same source as plain Python, which checks every index."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import feederlab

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
