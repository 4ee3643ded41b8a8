"""Tells the formats of grids apart, and reads each as a pandapower network.

Most formats may be spread over many files. They are converted to pandapower's JSON, which then
stands for them: it is what a result carries, and what a worker is sent.
"""

import json
import os
import re
from pathlib import Path
from typing import Any, Literal, TypeAlias

from feederlab.core.errors import InputError
from feederlab.core.words import some_of
from feederlab.readers.grids.cim import read_cim
from feederlab.readers.grids.converted import NEWER_TABLES, Files, Reading
from feederlab.readers.grids.grid_tables import read_grid_tables, table_name
from feederlab.readers.grids.matpower import read_matpower
from feederlab.readers.grids.opendss import read_opendss
from feederlab.readers.grids.pandapower_files import read_pandapower
from feederlab.readers.grids.power_grid_model import read_power_grid_model
from feederlab.readers.grids.pypsa import read_pypsa
from feederlab.readers.grids.tap_controllers import take_tap_controls
from feederlab.readers.tables.foreign import (
    CIM,
    OPENDSS,
    POWER_GRID_MODEL,
    refuse_other_formats,
    refuse_other_grids,
)
from feederlab.readers.tables.sheets import MAX_MEGABYTES, sheet_names
from feederlab.readers.tables.text import read_bytes

Converted: TypeAlias = Literal["opendss", "cim", "tables", "pypsa", "power-grid-model"]
_OF_TABLES = ("encoding", "decimal", "separator", "heading_row")
# By format, the fields of `Reading` that it has a use for.
READING_FIELDS: dict[Converted | None, tuple[str, ...]] = {
    "opendss": ("allow_outside",),
    "tables": _OF_TABLES,
    "pypsa": _OF_TABLES,
}
_HEAD_BYTES = 20_000
_MOST_CACHED = 4
_PLAIN = Reading()
_cache: dict[tuple[Path, Reading], tuple[Files, bytes]] = {}


def converted_format(path: Path) -> Converted | None:
    """Return the format of a file or folder, if it holds a grid that has to be converted."""
    # Unlike Path's, these tests take any text.
    if os.path.isdir(path):  # noqa: PTH112
        inside = Files().inside(path)
        branches = (file for file in inside if file.name in ("lines.csv", "transformers.csv"))
        if path / "buses.csv" in inside and any(b"bus0" in _head(file)[:500] for file in branches):
            return "pypsa"
        if any(table_name(file.stem) == "lines" and _format(file) is None for file in inside):
            return "tables"
        return next(
            (found for file in inside if (found := _format(file)) in ("opendss", "cim")), None
        )
    return _format(path) if os.path.isfile(path) else None  # noqa: PTH113


def grid_content(path: Path, reading: Reading = _PLAIN) -> bytes:
    """Return a grid's file, or the pandapower JSON that its files convert to."""
    key = path.absolute(), reading
    if key in _cache and _cache[key][0].are_unchanged():
        return _cache[key][1]
    if not (kind := converted_format(path)):
        if os.path.isdir(path):  # noqa: PTH112
            refuse_other_grids(path)
            raise InputError(
                "it holds no OpenDSS circuit, CIM model or table called lines; name the "
                "grid's own file",
                file=path,
            )
        return read_bytes(path, MAX_MEGABYTES)
    import pandapower as pp

    files = Files()
    if kind == "opendss":
        master = _master(path, files) if path.is_dir() else path
        net = read_opendss(master, files, reading.allow_outside)
    elif kind == "cim":
        net = take_tap_controls(read_cim(path, files))
    elif kind == "pypsa":
        net = read_pypsa(path, files, reading)
    elif kind == "power-grid-model":
        net = read_power_grid_model(path, files)
    else:
        net = read_grid_tables(path, files, reading)
    for old in list(_cache)[:-_MOST_CACHED]:
        del _cache[old]
    _cache[key] = files, pp.to_json(net).encode()
    return _cache[key][1]


def as_in_0_2_0(content: bytes) -> bytes:
    """Return a converted grid without what release 0.2.0 did not keep, and so did not digest."""
    newer = [table for table in NEWER_TABLES if table.encode() in content]
    if not newer or not _is_pandapower_json(content):
        return content
    document = json.loads(content)
    for table in newer:
        document["_object"].pop(table, None)
    return json.dumps(document, indent=2).encode()


def read_grid(path: Path, reading: Reading = _PLAIN) -> Any:
    """Return the pandapower network in a file or folder of any format that is read."""
    if path.suffix.lower() == ".m":
        return read_matpower(path)
    data = grid_content(path, reading)
    if not _is_pandapower_json(data):
        refuse_other_formats(path, data)
        if path.suffix.lower() not in (".json", ".xlsx"):
            raise InputError(
                "it is no grid in a format that is read: pandapower, MATPOWER, OpenDSS, "
                "CGMES, PyPSA, ding0, power-grid-model, or a workbook or folder of tables",
                file=path,
            )
    return read_pandapower(path, data)


def _is_pandapower_json(data: bytes) -> bool:
    return bool(re.match(rb'\s*\{\s*"_module": "pandapower', data[:100]))


def _format(path: Path) -> Converted | None:
    suffix = path.suffix.lower()
    head = _head(path)
    if _is_pandapower_json(head):
        return None
    if suffix == ".dss" or (suffix == ".txt" and re.search(OPENDSS, head.replace(b"\0", b""))):
        return "opendss"
    is_of_xml = re.search(rb"(?i)\.(xml|zip)", head[:300])
    if suffix in (".xml", ".rdf", ".zip") and (re.search(CIM, head) or is_of_xml):
        return "cim"
    if suffix == ".json" and re.search(POWER_GRID_MODEL, head.replace(b"\0", b"")):
        return "power-grid-model"
    if suffix == ".xlsx" and head.startswith(b"PK"):
        names = sheet_names(path)
        return "tables" if "bus" not in names and "lines" in map(table_name, names) else None
    return None


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""


def _master(folder: Path, files: Files) -> Path:
    scripts = [file for file in files.inside(folder) if _format(file) == "opendss"]
    masters = [
        script for script in scripts if re.search(rb"(?im)^\s*new\s+\S*circuit\.", _head(script))
    ]
    if len(masters) != 1:
        names = some_of([script.name for script in masters or scripts])
        raise InputError(
            f"it has no single master file; name the one to read, of {names}", file=folder
        )
    return masters[0]
