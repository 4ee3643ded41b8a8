"""Writes editable copies of the built-in scenarios and cases."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from feederlab.core.errors import InputError, nearest_name
from feederlab.scenarios.case_loading import load_case
from feederlab.scenarios.fields import commented_yaml, filled_cells, is_table
from feederlab.scenarios.loading import builtin_names, load_scenario


def write_template(name: str, folder: Path, overrides: Mapping[str, Any] | None) -> Path:
    """Write a commented YAML file, with a CSV file for each table of a case; return its path."""
    scenarios, cases = builtin_names("builtin"), builtin_names("cases")
    if name in scenarios:
        texts = {"scenario.yaml": commented_yaml(load_scenario(name, overrides))}
    elif name in cases:
        texts = _case_files(name, overrides)
    else:
        advice = nearest_name(name, [*scenarios, *cases])
        raise InputError(f"there is no built-in scenario or case '{name}'. {advice}")
    paths = {folder / file: text for file, text in texts.items()}
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in paths.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} could not be written to ({error.strerror})") from None
    return next(iter(paths))


def _case_files(name: str, overrides: Mapping[str, Any] | None) -> dict[str, str]:
    case, tables = load_case(name, overrides), {}
    for field, info in type(case).model_fields.items():
        rows = [filled_cells(row) for row in getattr(case, field)] if is_table(info) else []
        # A cell cannot hold a list, and must not hold what a spreadsheet would run.
        if rows and all(_fits_a_cell(cell) for row in rows for cell in row.values()):
            tables[field] = pd.DataFrame(rows, dtype=object).to_csv(
                index=False, lineterminator="\n"
            )
    files = {field: f"{field}.csv" for field in tables}
    return {"case.yaml": commented_yaml(case, files=files)} | {files[f]: tables[f] for f in tables}


def _fits_a_cell(value: object) -> bool:
    if isinstance(value, str):
        return not value.startswith(("=", "+", "-", "@"))
    return isinstance(value, int | float)
