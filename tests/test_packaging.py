import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import feederlab

ROOT = Path(__file__).parents[1]
FOLDERS = ["designs", "simulator", "scenarios", "agents", "market", "grid", "solvers", "core"]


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


def test_the_wheel_holds_every_file_and_every_module_imports(installed):
    files = [p for name in FOLDERS for p in (ROOT / name).rglob("*") if p.is_file()]
    names = [shipped_name(path) for path in files if "__pycache__" not in path.parts]
    assert [name for name in names if not (installed / name).exists()] == []
    modules = [".".join(n.with_suffix("").parts) for n in names if n.suffix == ".py"]
    code = f"import importlib\nfor m in {modules}: print(importlib.import_module(m).__file__)"
    assert all(
        line.startswith(str(installed)) for line in python(installed, "-c", code).splitlines()
    )


def test_the_wheel_compares_from_another_folder(installed, tmp_path):
    printed = python(installed, "-m", "feederlab", "compare", "--set", "days=1", "--json")
    assert list(json.loads(printed)) == ["none", "curtail", "flmp", "hmp"]
    assert (tmp_path / "results/winter-week/report.html").exists()


def test_every_public_name_exists():
    assert all(getattr(feederlab, name).__name__ == name for name in feederlab.__all__)
