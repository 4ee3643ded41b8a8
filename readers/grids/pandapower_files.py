"""Reads pandapower's JSON and Excel files, of any version, as plain tables.

pandapower's loaders import any module that a file names, even within a cell, and follow a path that
stands in place of a table. So its decoder is handed only the known tables, with only numbers and
text in them. Of the controllers, the settings of tap changers are taken as data. What is left out
is listed under the network's key UNREAD, so that a note can name it.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.errors import InputError
from feederlab.grid.phase_impedances import MATRICES
from feederlab.readers.grids.converted import OWN_TABLES
from feederlab.readers.grids.empty_net import empty_network
from feederlab.readers.grids.libraries import quietly
from feederlab.readers.grids.tap_controllers import add_tap_controls
from feederlab.readers.tables.foreign import refuse_other_formats
from feederlab.readers.tables.sheets import MAX_MEGABYTES, workbook
from feederlab.readers.tables.text import decode, read_bytes

_PARAMETERS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version")
UNREAD = "_unread_tables"
_TABLES = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "xward"),
    *("ext_grid", "gen", "sgen", "load", "storage", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("dcline", "svc", "tcsc", "ssc", "vsc", "bus_dc", "line_dc", "load_dc", "source_dc"),
    *("vsc_stacked", "vsc_bipolar"),
    *("bus_geodata", "trafo_characteristic_table", "shunt_characteristic_table"),
    *OWN_TABLES,
}
_DTYPES = ("bool", "float64", "int64", "int32", "uint32", "Int64")
# The columns whose objects are kept, as their JSON text: GeoJSON, and controllers and curves.
_AS_TEXT = ("geo", "object")


def read_pandapower(path: Path, data: bytes | None = None) -> Any:
    """Return the network in a file, whose `data` may have been read already.

    Raises:
        InputError: The file is damaged or holds no pandapower network.
    """
    if data is None:
        refuse_other_formats(path, data := read_bytes(path, MAX_MEGABYTES))
    try:
        parts = _from_excel(path, data) if data.startswith(b"PK") else _from_json(path, data)
        if "bus" not in parts or parts["bus"].empty:
            raise InputError("it has no buses; save the grid with pandapower.to_json", file=path)
        return _assemble(parts)
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON ({error.msg}); save the grid again", file=path, line=error.lineno
        ) from None
    except (LookupError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"no pandapower network ({type(error).__name__}: {error}); "
            "save the grid with pandapower.to_json",
            file=path,
        ) from error


def _from_json(path: Path, data: bytes) -> dict[str, Any]:
    content = _unwrapped(json.loads(decode(data, path)))
    stored = content.get("parameters", {})
    parts = {key: _unwrapped(v, True) for key, v in stored.get("parameter", stored).items()}
    tables, unread = {}, {}
    for key, value in content.items():
        if key in _TABLES or key == "characteristic":
            tables[key] = value
        elif key in (*_PARAMETERS, "user_pf_options"):
            parts[key] = _unwrapped(value, scalar=True)
        else:
            unread[key] = _rows_in(value)
    if unread.get("controller"):
        tables["controller"] = content["controller"]
    parts |= _decoded(tables)
    if "controller" in tables:
        parts["controller"] = _controllers(parts["controller"])
    if "characteristic" in tables:
        curves = parts["characteristic"].get("object", pd.Series()).dropna()
        parts["characteristic"] = {
            int(index): _unwrapped(json.loads(curve)) for index, curve in curves.items()
        }
    return parts | {UNREAD: unread}


def _decoded(tables: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Have pandapower read stored tables, once nothing but data is left in them."""
    import pandapower as pp

    content = {name: _without_objects(table) for name, table in tables.items()}
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}
    with quietly():
        net = pp.from_json_string(json.dumps(document), empty_dict_like_object=empty_network())
    return {name: net[name].infer_objects() for name in tables}


def _without_objects(table: dict[str, Any]) -> dict[str, Any]:
    """Return a stored table in which no cell, type or option can name any code or file."""

    def plain(column: str, cell: Any) -> Any:
        if not isinstance(cell, dict | list):
            return cell
        if column in MATRICES:
            return " ".join(map(str, np.array(_unwrapped(cell), dtype=float).ravel().tolist()))
        return json.dumps(cell) if column in _AS_TEXT else None

    stored = _unwrapped(table)
    if set(stored) == {"columns", "index", "data"}:
        orient = "split"
        columns = stored["columns"]
        cells = stored | {"data": [list(map(plain, columns, row)) for row in stored["data"]]}
    else:
        orient = "columns"
        columns = list(stored)
        cells = {
            column: {row: plain(column, cell) for row, cell in stored[column].items()}
            for column in columns
        }
    stated = table.get("dtype") if "_object" in table else None
    dtypes = stated if isinstance(stated, dict) else {}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(cells),
        "orient": orient,
        "dtype": {c: dtypes[c] if dtypes.get(c) in _DTYPES else "object" for c in columns},
        "convert_dates": False,
    }


def _controllers(table: pd.DataFrame) -> list[tuple[str, dict[str, Any]]]:
    """Return the class's name and the plain attributes of each controller in service."""
    found = []
    for text in table.object[table.in_service.eq(True)] if "object" in table else ():
        try:
            controller = json.loads(text)
            fields = {name: _unwrapped(v, True) for name, v in _unwrapped(controller).items()}
            found.append((str(controller["_class"]), fields))
        except (LookupError, ValueError, TypeError, AttributeError):
            found.append(("", {}))
    return found


def _rows_in(value: Any) -> int:
    """Return the size of a table, or of a collection of tables, without building anything."""
    if not isinstance(value, dict):
        return 0
    if value.get("_class") in ("DataFrame", "GeoDataFrame"):
        content = _unwrapped(value)
        return len(content.get("index", content.get("features", ())))
    return sum(map(_rows_in, value.values()))


def _unwrapped(value: Any, scalar: bool = False) -> Any:
    """Return what pandapower wrapped with its class's name, which is ignored."""
    if not (isinstance(value, dict) and "_object" in value):
        return value
    inner = value["_object"]
    return json.loads(inner) if isinstance(inner, str) and not scalar else inner


def _from_excel(path: Path, data: bytes) -> dict[str, Any]:
    parts: dict[str, Any] = {UNREAD: {}}
    for name, rows in workbook(path, data).items():
        if name not in (*_TABLES, "parameters", "user_pf_options", "controller") or len(rows) < 2:
            parts[UNREAD][name] = max(len(rows) - 1, 0)
            continue
        width = len(rows[0])
        body = [(*row, *[None] * width)[:width] for row in rows[1:] if row and row[0] is not None]
        table = pd.DataFrame([row[1:] for row in body], [row[0] for row in body], rows[0][1:])
        if name == "parameters":
            parts |= (table.parameter if "parameter" in table else table.iloc[0]).to_dict()
        elif name == "controller":
            parts[name] = _controllers(table)
        else:
            parts[name] = table.iloc[0].to_dict() if name == "user_pf_options" else table
    return parts


def _at_its_tap(trafos: pd.DataFrame, curves: dict[int, Any]) -> pd.DataFrame:
    """Write in the impedances that older files give as objects: curves over the tap position."""
    from scipy.interpolate import make_interp_spline

    columns = [
        name for name in trafos if name.startswith("vk") and name.endswith("_characteristic")
    ]
    for row in trafos.index[trafos.tap_dependent_impedance.eq(True)]:
        for name in (name for name in columns if pd.notna(trafos.at[row, name])):
            if (curve := curves.get(int(trafos.at[row, name]))) is None:
                raise ValueError(f"trafo {row} has an impedance by tap, but no curve for it")
            taps, values = (_unwrapped(curve[axis]) for axis in ("x_vals", "y_vals"))
            spline = make_interp_spline(taps, values, k=min(2, len(taps) - 1))
            trafos.at[row, name.removesuffix("_characteristic")] = float(
                spline(trafos.tap_pos[row])
            )
    return trafos.drop(columns=["tap_dependent_impedance", *columns])


def _assemble(parts: dict[str, Any]) -> Any:
    import pandapower as pp

    net = empty_network()
    for name in sorted(_TABLES & set(parts)):
        table = parts[name].set_axis(parts[name].index.astype("int64")).sort_index()
        table = table.loc[:, table.columns.notna()].copy()
        if table.index.has_duplicates or table.columns.has_duplicates:
            raise ValueError(f"the table {name} has an index or a column twice")

        for column, dtype in net[name].dtypes.items() if name in net else ():
            if column in table and dtype.kind == "f":
                table[column] = table[column].astype(float)
        if "tap_dependent_impedance" in table:
            table = _at_its_tap(table, parts.get("characteristic", {}))
        if len(table):
            net[name] = table
    for name in _PARAMETERS:
        if isinstance(parts.get(name), str | int | float) and not pd.isna(parts[name]):
            net[name] = parts[name] if "version" not in name else str(parts[name])
    if "sn_kva" in net:
        net.sn_mva = float(net.pop("sn_kva")) / 1000
    net.f_hz, net.sn_mva = float(net.f_hz), float(net.sn_mva)
    net.format_version = str(parts.get("format_version", net.version))
    options = parts.get("user_pf_options") or {}
    net.user_pf_options = {name: value for name, value in options.items() if np.isscalar(value)}
    net[UNREAD] = parts[UNREAD] | {"controller": add_tap_controls(net, parts.get("controller", ()))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pp.convert_format(net, drop_invalid_geodata=True)
