"""Writes editable copies of the built-in scenarios and cases."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from feederlab.core.errors import InputError, Override, nearest_name
from feederlab.core.fields import commented_yaml, filled_cells, is_table
from feederlab.scenarios.loading import builtin_names, load_scenario
from feederlab.scenarios.schema.case_loading import load_case

EXAMPLES = {
    "own-grid": "A grid as CSV tables of lines, transformers and customers, for `init`",
    "tutorial": "The tutorial's scenario, prices and station load, for `init`",
}


def write_template(name: str, folder: Path, overrides: Mapping[str, Any] | None) -> Path:
    """Write a commented YAML file, with a CSV file for each table of a case; return its path."""
    scenarios = builtin_names("builtin")
    cases = builtin_names("cases")
    if name in scenarios:
        texts = {"scenario.yaml": commented_yaml(load_scenario(name, overrides))}
    elif name in cases:
        texts = _case_files(name, overrides)
    elif name in EXAMPLES:
        texts = _example_files(name, overrides)
    else:
        advice = nearest_name(name, [*scenarios, *cases, *EXAMPLES])
        raise InputError(f"there is no built-in scenario or case '{name}'. {advice}")
    paths = {folder / file: text for file, text in texts.items()}
    for path in paths:
        if path.exists():
            raise InputError("it exists already; choose another folder", file=path)
    try:
        for path, text in paths.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"it could not be written to ({error.strerror})", file=folder) from None
    return next(iter(paths))


def _example_files(name: str, overrides: Mapping[str, Any] | None) -> dict[str, str]:
    if overrides:
        raise InputError(
            f"{name} is written as it is; leave this out, and edit its files",
            override=Override(next(iter(overrides))),
        )
    source = Path(str(files("feederlab.scenarios"))) / "examples" / name
    paths = source / "scenario.yaml", *sorted(source.rglob("*.csv"))
    return {path.relative_to(source).as_posix(): path.read_text(encoding="utf-8") for path in paths}


def _case_files(name: str, overrides: Mapping[str, Any] | None) -> dict[str, str]:
    case = load_case(name, overrides)
    tables = {}
    for field, info in type(case).model_fields.items():
        rows = [filled_cells(row) for row in getattr(case, field)] if is_table(info) else []
        # A cell cannot hold a list, and must not hold what a spreadsheet would run.
        if rows and all(_fits_a_cell(cell) for row in rows for cell in row.values()):
            tables[field] = pd.DataFrame(rows, dtype=object).to_csv(
                index=False, lineterminator="\n"
            )
    names = {field: f"{field}.csv" for field in tables}
    return {"case.yaml": commented_yaml(case, files=names)} | {names[f]: tables[f] for f in tables}


def _fits_a_cell(value: object) -> bool:
    if isinstance(value, str):
        return not value.startswith(("=", "+", "-", "@"))
    return isinstance(value, int | float)
