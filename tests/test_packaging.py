import ast
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from manual import blocks_of, commands_in, cut_down

import feederlab
from feederlab.engine.registry import mechanism_names
from feederlab.report.findings import score_table
from feederlab.scenarios.schema.sections import section_classes

ROOT = Path(__file__).parents[1]
FOLDERS = [
    "designs",
    "simulator",
    "scenarios",
    "readers",
    "agents",
    "market",
    "grid",
    "solvers",
    "core",
]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, built from a copy of the source and unpacked."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(target)
    return target


def shipped_name(path):
    folder, *rest = path.relative_to(ROOT).parts
    return Path("feederlab", *([] if folder == "simulator" else [folder]), *rest)


def python(installed, *arguments):
    environment = os.environ | {"PYTHONPATH": str(installed)}
    return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_every_module_imports(installed):
    files = [p for name in FOLDERS for p in (ROOT / name).rglob("*") if p.is_file()]
    names = [shipped_name(path) for path in files if "__pycache__" not in path.parts]
    assert [name for name in names if not (installed / name).exists()] == []
    modules = [".".join(n.with_suffix("").parts) for n in names if n.suffix == ".py"]
    code = f"import importlib\nfor m in {modules}: print(importlib.import_module(m).__file__)"
    assert all(
        line.startswith(str(installed)) for line in python(installed, "-c", code).splitlines()
    )


@pytest.mark.slow
def test_the_wheel_compares_from_another_folder(installed, tmp_path):
    printed = python(installed, "-m", "feederlab", "compare", "--set", "days=1", "--json")
    assert list(json.loads(printed)) == [
        "none",
        "curtail",
        "even",
        "dynamic",
        "flmp",
        "hmp",
        "flmp-plan",
        "urgency",
        "paced",
        "forecast-tariff",
    ]
    assert (tmp_path / "results/winter-week/report.html").exists()


@pytest.mark.slow
def test_the_wheel_runs_the_tutorial_from_another_folder(installed):
    page = ROOT / "docs/tutorial.md"
    text = page.read_text("utf-8")
    *first, later, fit = (words for _, code in blocks_of(page) for words in commands_in(code))
    for words in (*first, cut_down(later), fit):
        assert python(installed, "-m", "feederlab", *words)
    assert Path("study/scenario.yaml").read_text("utf-8") in text
    assert "".join(Path("study/prices.csv").read_text("utf-8").splitlines(True)[:2]) in text
    scenario = feederlab.load_scenario("study/scenario.yaml")
    results = {name: feederlab.load_result(f"study/today/{name}") for name in scenario.compare}
    shown = ["Peak loading, %", "Dimmed by DSO, kWh", "EV undelivered, kWh", "System cost, EUR"]
    table = score_table(feederlab.Comparison(scenario, results, {})).loc[shown]
    for label, *cells in table.itertuples():
        assert f"| {label} | {' | '.join(cells)} |" in text
    assert Path("study/later/report.html").exists()
    (base_load, *_) = feederlab.load_result("study/fitted").summary["parameters"]
    assert f"{round(base_load['value'], -2):,.0f} kWh" in text


def test_every_public_name_exists():
    assert all(getattr(feederlab, name).__name__ == name for name in feederlab.__all__)


WITHOUT_FLEXDLM = """
import feederlab
short = {"days": 1, "step_minutes": 60, "households.count": 10, "rhc.horizon_hours": 2}
comparison = feederlab.compare("winter-week", "all", overrides=short, out="all")
assert set(comparison.failures) == {"layered", "dr-voll"}, comparison.failures
assert len(comparison.results) == 26 and "flexdlm" in comparison.failures["layered"]
assert "flexdlm" not in set(feederlab.list_builtin().name)
feederlab.run("all-markets", "flmp", overrides={"days": 1})
feederlab.clear("contract-4")
import feederlab.commands.terminal, feederlab.dashboard.views, feederlab.dashboard.market_charts
"""


@pytest.mark.slow
def test_all_other_designs_run_when_one_design_s_folder_is_deleted(installed, tmp_path):
    shutil.copytree(installed, tmp_path / "site")
    shutil.rmtree(tmp_path / "site/feederlab/designs/flexdlm")
    python(tmp_path / "site", "-c", WITHOUT_FLEXDLM)


def test_shared_code_names_no_design():
    """Some names are also ordinary words, or a kind of tariff, and so cannot be looked for."""
    ordinary = {"none", "contract", "vpp", "plan", "tou", "dynamic", "urgency"}
    names = {*mechanism_names(), *section_classes()} - ordinary
    found = set()
    for path in (path for name in FOLDERS for path in (ROOT / name).rglob("*.py")):
        place = path.relative_to(ROOT).as_posix()
        if not place.startswith(("designs/", "market/", "simulator/moved.py")):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                text = node.value if isinstance(node, ast.Constant) else getattr(node, "module", "")
                found |= {(place, match) for match in names & set(str(text).split("."))}
    assert found == {
        *(
            ("scenarios/schema/scenario.py", default)
            for default in (
                "curtail",
                "even",
                "flmp",
                "hmp",
                "flmp-plan",
                "paced",
                "forecast-tariff",
            )
        ),
        *(("simulator/results/yardstick.py", reference) for reference in ("curtail", "optimum")),
        # The key under which a heuristic's summary gives the exact solver's result.
        ("simulator/studies/clear/search.py", "optimum"),
    }
