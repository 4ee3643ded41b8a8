"""The array types used throughout, and small operations on them."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from feederlab.core.blocks import blockwise, is_uniform, total
from feederlab.core.compiled import compiled, compiled_unchecked

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]
Complexes: TypeAlias = NDArray[np.complex128]
ScalarT = TypeVar("ScalarT", bound=np.generic)
FoundT = TypeVar("FoundT", Floats, tuple[Floats, Floats], tuple[Floats, Floats, Floats])
_LONG = 4000


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Add up `values` by `group` along the last axis: (..., items) to (..., groups)."""
    if groups == 1:
        if values.ndim == 1:
            return np.array([total(values)])
        return np.asarray(np.add.reduce(values, axis=-1, keepdims=True))
    if values.ndim == 1:
        if is_uniform(values) and not values[0]:
            return np.zeros(groups)
        return np.bincount(group, values, groups).astype(np.float64, copy=False)
    rows = len(values)
    flat = (group + groups * np.arange(rows)[:, None]).ravel()
    return sum_by(flat, values.ravel(), rows * groups).reshape(rows, groups)


def is_vector(values: object, length: int) -> bool:
    """Whether something is a plain array of a length, as a compiled loop needs it."""
    return type(values) is np.ndarray and values.shape == (length,)


def on_vectors(function: Callable[..., FoundT], length: int, *arguments: Floats) -> FoundT:
    """Call a function of vectors with arguments that are broadcast as NumPy would, row by row.

    It returns a vector of that length, or a tuple of them.
    """
    for argument in arguments:
        if not is_vector(argument, length):
            break
    else:
        return function(*arguments)
    _, *arrays = np.broadcast_arrays(np.empty(length), *arguments)
    shape = arrays[0].shape
    rows = (np.array(array, float).reshape(-1, length) for array in arrays)
    found = [function(*vectors) for vectors in zip(*rows, strict=True)]
    if isinstance(found[0], tuple):
        return cast(FoundT, tuple(np.reshape(part, shape) for part in zip(*found, strict=True)))
    return cast(FoundT, np.reshape(found, shape))


def add_at(totals: Floats, places: Ints, values: Floats) -> None:
    """Do what `np.add.at` does, without the overhead that dominates it on short vectors."""
    if is_vector(values, len(places)):
        _add_each(totals, places, values)
    else:
        np.add.at(totals, places, values)


@compiled
def _add_each(totals: Floats, places: Ints, values: Floats) -> None:
    for at, place in enumerate(places):
        totals[place] += values[at]


@compiled
def extremes(values: Floats) -> tuple[float, float]:
    """Return the least and the greatest of some numbers, sooner than `min` and `max` do."""
    least, greatest = np.inf, -np.inf
    for value in values.flat:
        least = min(least, value)
        greatest = max(greatest, value)
    return least, greatest


def as_rows(values: NDArray[ScalarT]) -> NDArray[ScalarT]:
    """Return a matrix as it is, and a vector as a matrix of one row."""
    return values if values.ndim > 1 else values[None]


def sparse_product(matrix: Any, values: Complexes) -> Complexes:
    """Multiply a CSR matrix by a vector, or by each row of `values`, with less overhead."""
    if matrix.format != "csr" or matrix.shape[1] != values.shape[-1]:
        raise ValueError(f"cannot multiply {matrix!r} by rows of length {values.shape[-1]}")
    products = _sparse_products(matrix.indptr, matrix.indices, matrix.data, as_rows(values))
    return products if values.ndim > 1 else products[0]


@compiled_unchecked
def _sparse_products(starts: Ints, columns: Ints, entries: Complexes, rows: Complexes) -> Complexes:
    products = np.empty((len(rows), len(starts) - 1), np.complex128)
    for case in range(len(rows)):
        for row in range(len(starts) - 1):
            product = 0j
            # Unsigned indices spare the test for counting from the end.
            for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                product += entries[at] * rows[case, np.uint64(columns[at])]
            products[case, row] = product
    return products


class Split(NamedTuple):
    """Items that are each shared out among groups. The arrays have an entry for each share."""

    item: Ints
    group: Ints
    share: Floats
    items: int
    groups: int

    def by_group(self, values: Floats) -> Floats:
        """Share out the items' values, and add them up by group."""
        return sum_by(self.group, values[self.item] * self.share, self.groups)

    def by_item(self, values: Floats) -> Floats:
        """Return each item's mean of the groups' values, (..., groups)."""
        return sum_by(self.item, values[..., self.group] * self.share, self.items)


def clip(values: Floats | float, low: Floats | float, high: Floats | float) -> Floats:
    """Do what `np.clip` does, without the overhead that dominates it on short arrays."""
    # NumPy compares a long array with one number much more slowly than `clip` does.
    if type(values) is np.ndarray and values.size > _LONG and type(low) is type(high) is float:
        return values.clip(low, high)
    clipped: Floats = np.minimum(np.maximum(values, low), high)
    return clipped


def at_least(values: Floats, low: float, out: Floats | None = None) -> Floats:
    """Do what `np.maximum` does with one number, sooner if the array is long."""
    if values.size > _LONG:
        return values.clip(low, np.inf, out=out)
    return np.maximum(values, low, out=out)


@blockwise
def difference(values: Floats, less: Floats) -> Floats:
    """Subtract one array from another, sooner if they are long."""
    return values - less


def size_of(size: Floats | float, devices: Ints | slice) -> Floats:
    """Return some devices' entries of a size. One number for all stays one, as an array."""
    return size[devices] if isinstance(size, np.ndarray) else np.array([size], dtype=float)


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS on one thread. Our matrices are small, and on a busy machine threads only wait."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def read_only(value: Any) -> Any:
    """Return a value, dictionary or dataclass with read-only views in place of its arrays."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value = value.view()
        value.flags.writeable = False
    elif isinstance(value, dict) and isinstance(next(iter(value), None), str):
        value = {key: read_only(entry) for key, entry in value.items()}
    elif type(value) is tuple and value and is_dataclass(value[0]):
        value = tuple(map(read_only, value))
    elif is_dataclass(value):
        original = value
        for field in fields(original):
            member = getattr(original, field.name)
            protected = read_only(member)
            if protected is not member:
                if value is original:
                    value = copy.copy(original)
                # The copy may be frozen.
                object.__setattr__(value, field.name, protected)
    return value
