"""Splits a pandapower network into the bare grid and the elements that consume or generate."""

import copy
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from feederlab.core.errors import InputError
from feederlab.grid.network import READER_NOTE, Network
from feederlab.readers.grids.shapes import LOAD_SHAPE
from feederlab.scenarios.network.stated_phases import joined_legs, phase_columns, split_by_direction

# The options of pandapower's power flow that change the grid's model, and are honoured.
MODEL_OPTIONS = (
    *("trafo_model", "trafo3w_losses", "switch_rx_ratio", "calculate_voltage_angles"),
    *("enforce_q_lims", "consider_line_temperature", "neglect_open_switch_branches"),
)
_OPTION_WORDS = ("t", "pi", "hv", "mv", "lv", "star", "auto")
# The sign that makes each table's power a consumption.
SIGNS = {
    **dict.fromkeys(("load", "asymmetric_load", "motor", "ward", "xward", "storage"), 1),
    **dict.fromkeys(("sgen", "asymmetric_sgen", "gen"), -1),
}
# An element's state: in use, or why it is left out.
SUPPLIED = ""
SWITCHED_OFF = "off"
SCALED_TO_ZERO = "zero"
UNSUPPLIED = "unsupplied"
NO_OUTPUT = "idle"


def bare_grid(net: Any) -> Any:
    """Return a copy without the power that consumers and plants will draw or feed in.

    A `gen` stays to hold its bus's voltage, and a ward keeps its impedance.
    """
    import pandapower as pp

    # SimBench's profiles take far more room than its grids.
    bare = copy.copy(net)
    for table in ("profiles", LOAD_SHAPE):
        bare.pop(table, None)
    bare = copy.deepcopy(bare)
    for table in ("motor", "asymmetric_load", "asymmetric_sgen", "controller"):
        bare[table] = bare[table].iloc[:0]
    for table in ("ward", "xward"):
        bare[table][["ps_mw", "qs_mvar"]] = 0.0
    is_slack = bare.gen.slack.eq(True)
    for gen in bare.gen[is_slack].itertuples():
        pp.create_ext_grid(bare, gen.bus, gen.vm_pu, name=gen.name, in_service=gen.in_service)
    bare["gen"] = bare.gen[~is_slack].assign(p_mw=0.0)
    options = net.user_pf_options
    bare["user_pf_options"] = {name: options[name] for name in MODEL_OPTIONS if name in options}
    for name, value in bare.user_pf_options.items():
        if not isinstance(value, Real | np.bool_) and value not in _OPTION_WORDS:
            raise InputError(
                f"user_pf_options has {name}={str(value)[:40]}, which is no choice of "
                "pandapower's; take it out"
            )
    return bare


def list_elements(net: Any, network: Network) -> pd.DataFrame:
    """Return a row for each element that consumes, generates or stores.

    The columns are its `table` and `number` there; `bus` and `kv`; its `name`, `type` and `profile`
    as text; its `alias`, the name where the source goes by that; `kw` and `kvar` as consumption;
    `unscaled_kw`; those of `phase_columns`; and `state`, which is SUPPLIED or says why it is left
    out.
    """
    parts = []
    for table, sign in SIGNS.items():
        rows = net[table][~net.gen.slack.eq(True)] if table == "gen" else net[table]
        mw, mvar = _power(table, rows)
        scaling = rows.reindex(columns=["scaling"]).scaling.astype(float).fillna(1.0)
        reasons = [
            ~rows.in_service.astype(bool),
            ~rows.bus.isin(network.bus_ids),
            scaling == 0,
            (mw == 0) & (mvar == 0) & table.endswith("sgen"),
        ]
        texts = rows.reindex(columns=["name", "type", "profile"]).astype("string").fillna("")
        factor = 1000 * sign * scaling
        phases = phase_columns(table, rows, (factor * (mw + 1j * mvar)).to_numpy(complex), factor)
        parts.append(
            texts.astype(object).assign(
                **phases,
                table=table,
                alias=texts.name.astype(object) if READER_NOTE in net else "",
                number=rows.index.to_numpy(dtype=np.intp),
                bus=rows.bus.to_numpy(dtype=np.intp),
                kv=net.bus.vn_kv.reindex(rows.bus).to_numpy(dtype=float),
                kw=1000 * sign * scaling * mw,
                kvar=1000 * sign * scaling * mvar,
                unscaled_kw=1000 * sign * mw,
                state=np.select(
                    reasons, [SWITCHED_OFF, UNSUPPLIED, SCALED_TO_ZERO, NO_OUTPUT], SUPPLIED
                ),
            )
        )
    elements = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return (
        joined_legs(split_by_direction(elements), net, network) if network.phases > 1 else elements
    )


def storage_sizes(net: Any, numbers: Any) -> pd.DataFrame:
    """Return the `kw` and the usable `kwh` of some storage units; NaN where it is not stated."""
    powers = ["p_mw", "sn_mva", "max_p_mw", "min_p_mw"]
    rows = net.storage.reindex(numbers, columns=[*powers, "min_e_mwh", "max_e_mwh"]).astype(float)
    mwh = rows.max_e_mwh - rows.min_e_mwh.fillna(0.0)
    # The lowest of its limits holds in both directions. Without any, the set point shows its size.
    limits = rows[powers[1:]].abs()
    mw = limits.where(limits > 0).min(axis=1).fillna(rows.p_mw.abs())
    sizes = 1000 * pd.DataFrame({"kw": mw, "kwh": mwh})
    return sizes.where((sizes > 0) & np.isfinite(sizes))


def _power(table: str, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return the MW and Mvar that a table's rows state, before their `scaling`."""

    def total(*columns: str) -> pd.Series:
        return rows.reindex(columns=list(columns)).astype(float).sum(axis=1)

    if table == "motor":
        mw = total("pn_mech_mw") * total("loading_percent") / total("efficiency_percent")
        mw = mw.fillna(0.0)
        return mw, mw * np.tan(np.arccos(rows.cos_phi.astype(float).fillna(1.0)))
    if table.startswith("asymmetric"):
        return total("p_a_mw", "p_b_mw", "p_c_mw"), total("q_a_mvar", "q_b_mvar", "q_c_mvar")
    if table.endswith("ward"):
        return total("ps_mw"), total("qs_mvar")
    return total("p_mw"), total("q_mvar")
