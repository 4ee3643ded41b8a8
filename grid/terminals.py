"""Elements that are given by their admittance matrix, whatever their windings and phases.

On three phases such a matrix takes the place of the element's row in its pandapower table. The row
still gives the single-line diagram, the tap position and the rating.
"""

from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from feederlab.core.arrays import Bools, Complexes, Floats, Ints
from feederlab.core.errors import InputError
from feederlab.grid.wiring import PHASES

# Our table with a row for each conductor of such a `part`. A transformer of three windings is one
# part and two rows of `trafo`. `g_siemens` and `b_siemens` are the conductor's row of the matrix,
# at the neutral tap. A `phase` such as `n4` is a floating star point that parts share.
# The matrix and its rated `amperes` hold for an element of `mva`.
TERMINAL = "terminal"
TERMINAL_COLUMNS = [
    *("part", "element", "element_index", "bus", "phase"),
    *("amperes", "mva", "g_siemens", "b_siemens"),
]
# Our table of each `bus` without a usual neutral. A split-phase one names its `primary` phases.
SUPPLY = "supply"


class Part(NamedTuple):
    """One element. Each array has an entry for each of its conductors.

    Attributes:
        kind: Its pandapower table, and `indices` the row there that each conductor belongs to.
        admittance: In pu, at the stated taps.
        rated_pu: The current of 100% loading; NaN where its row in the table gives that.
        is_bank: Whether it is several transformers on one floating star point.
    """

    kind: str
    indices: Ints
    junction: Ints
    phase: Ints
    admittance: Complexes
    rated_pu: Floats
    is_bank: bool = False

    def rows(self, index: int, ends: Ints) -> list[tuple[int, int]]:
        """Pair up the conductors at the two ends of one of its branches.

        Where one end has fewer, a negative number n stands for conductor ~n without its current.
        """
        near, far = (np.flatnonzero(self.junction == end).tolist() for end in ends.tolist())
        its_ends = ([at for at in end if self.indices[at] == index] for end in (near, far))
        return [
            (~near[0] if one is None else one, ~far[0] if other is None else other)
            for one, other in zip_longest(*its_ends)
        ]


def parts_of(net: Any, node_of: dict[int, int], base_kva: float) -> Iterator[Part]:
    """Yield those in service, given each supplied bus's junction and 1 pu on all phases."""
    if TERMINAL not in net:
        return
    table = _with_sizes(net, net[TERMINAL])
    table = table[table.is_on.groupby(table.part).transform("all") & table.bus.isin(node_of)]
    columns = {name: table[name].to_numpy() for name in table}
    rows_of = table.groupby("part").indices
    for numbers in _banks(table):
        rows = [rows_of[number] for number in numbers]
        blocks = [_admittance(columns, at) * 1000 / base_kva for at in rows]
        given = {name: values[np.concatenate(rows)] for name, values in columns.items()}
        is_phase = np.isin(given["phase"], PHASES)
        admittance = blocks[0] if is_phase.all() else _on_one_star(blocks, is_phase)
        given = {name: values[is_phase] for name, values in given.items()}
        yield Part(
            given["element"][0],
            given["element_index"].astype(np.intp),
            np.array([node_of[bus] for bus in given["bus"]]),
            np.array([PHASES.index(phase) for phase in given["phase"]]),
            admittance,
            given["amperes"] * given["size"] * given["df"] * 3**0.5 * given["kv"] / base_kva,
            is_bank=len(numbers) > 1,
        )


def without_floating(matrix: Complexes, is_kept: Bools) -> Complexes:
    """Return an admittance matrix without the conductors that nothing else draws from."""
    outer, inner = matrix[is_kept], matrix[~is_kept]
    through = np.linalg.pinv(inner[:, ~is_kept]) @ inner[:, is_kept]
    return np.asarray(outer[:, is_kept] - outer[:, ~is_kept] @ through)


def _banks(table: pd.DataFrame) -> list[list[int]]:
    """Return the parts that share a star point, and each other part alone."""
    stars = table[~table.phase.isin(PHASES)]
    banks = [parts.tolist() for _, parts in stars.groupby(["bus", "phase"]).part]
    if stars.part.duplicated().any():
        raise InputError(
            "a bank of transformers floats on two sides; give it as one of three phases"
        )
    return [*([part] for part in table.part[~table.part.isin(stars.part)].unique()), *banks]


def _on_one_star(blocks: list[Complexes], is_phase: Bools) -> Complexes:
    joins = np.column_stack([np.eye(len(is_phase))[:, is_phase], ~is_phase])
    matrix = joins.T @ linalg.block_diag(*blocks) @ joins
    return without_floating(matrix, np.arange(len(matrix)) < is_phase.sum())


def _admittance(columns: dict[str, Any], at: Ints) -> Complexes:
    """Return one part's matrix at its size and taps, in siemens times kV squared."""
    kv = columns["kv"][at] / columns["tap"][at]
    g, b = (
        _matrix(columns["part"][at[0]], columns[name][at]) for name in ("g_siemens", "b_siemens")
    )
    return np.asarray((g + 1j * b) * columns["size"][at[0]] * np.outer(kv, kv))


def _with_sizes(net: Any, terminals: pd.DataFrame) -> pd.DataFrame:
    """Add what each conductor's element and bus say, since a scenario may have changed those."""
    added = []
    for kind, rows in terminals.groupby("element"):
        elements = net[kind].reindex(rows.element_index).set_axis(rows.index)
        more = pd.DataFrame(
            {"is_on": elements.in_service.eq(True), "size": 1.0, "df": 1.0, "tap": 1.0}
        )
        if kind == "line":
            more["size"] = elements.parallel
        if kind == "trafo":
            more["size"] = elements.sn_mva * elements.parallel / rows.mva
            more["df"] = elements.df
            tapped_bus = elements.hv_bus.where(elements.tap_side == "hv", elements.lv_bus)
            ratio = 1 + (elements.tap_pos - elements.tap_neutral) * elements.tap_step_percent / 100
            more["tap"] = ratio.astype(float).where(tapped_bus == rows.bus).fillna(1.0)
        added.append(more)
    table = terminals.join(pd.concat(added)).astype({"amperes": float, "size": float, "df": float})
    return table.assign(kv=net.bus.vn_kv.reindex(table.bus).to_numpy())


def _matrix(part: object, rows: Any) -> Floats:
    try:
        values = np.array(" ".join(map(str, rows)).split(), dtype=float)
        return values.reshape(len(rows), len(rows))
    except ValueError:
        raise InputError(
            f"part {part} of the table {TERMINAL} needs {len(rows)} numbers in each of its rows"
        ) from None


def has_single_phase_transformers(net: Any) -> bool:
    """Whether a network has any, so that no balanced model of it would be true."""
    if TERMINAL not in net:
        return False
    terminals = net[TERMINAL][net[TERMINAL].element == "trafo"]
    terminals = terminals[terminals.element_index.isin(net.trafo.index[net.trafo.in_service])]
    return bool((terminals.groupby(["part", "bus"]).size() < len(PHASES)).any())


def drop_matrix(net: Any, kind: str, index: int | None) -> None:
    """Have an element's row in its table describe it from now on."""
    if TERMINAL in net:
        table = net[TERMINAL]
        net[TERMINAL] = table[(table.element != kind) | (table.element_index != index)]
