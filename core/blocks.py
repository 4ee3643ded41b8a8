"""Work on arrays with an entry for each of very many homes, in blocks and on two cores.

A step of a million homes waits for memory, not for arithmetic. The intermediate results of a block
stay in the processor's cache, and a second thread takes some of the blocks. These depend only on
the array's length, so the results are the same on any number of cores.

A *uniform* array holds one number for all its entries, such as the output of PV at night. It is
read-only, takes no memory, and work on it is done once.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

# The most entries in a block. An array up to this length is worked on as it is.
BLOCK = 2**16

_Found = TypeVar("_Found")
_Formula = TypeVar("_Formula", bound=Callable[..., Any])


def uniform(value: float, length: int) -> NDArray[np.float64]:
    """Return a uniform array, or an ordinary one if it is short."""
    return np.broadcast_to(value, length) if length > BLOCK else np.full(length, value)


def is_long(values: NDArray[Any]) -> bool:
    """Whether an array has more entries than a block."""
    return values.size > BLOCK


def is_uniform(values: NDArray[Any]) -> bool:
    """Whether an array is long, and holds one number for all its entries."""
    return values.size > BLOCK and values.strides == (0,)


def each_block(work: Callable[[slice], _Found], length: int) -> list[_Found]:
    """Call `work` for each block of a length, in any order; return its answers in theirs."""
    if length <= BLOCK:
        return [work(slice(None))]
    count = -(-length // BLOCK)
    waiting = deque([*range(count), None, None])
    found: dict[int, _Found] = {}

    def take_blocks() -> None:
        # Each thread stops at a None.
        while (at := waiting.popleft()) is not None:
            found[at] = work(slice(at * length // count, (at + 1) * length // count))

    helper: Future[None] = Future()
    # No thread starts while Python shuts down, or beyond a system's limit.
    with suppress(RuntimeError):
        helper = _second_thread(os.getpid()).submit(take_blocks)
    try:
        take_blocks()
    finally:
        # On a busy machine it may not have begun, and is then not waited for.
        if not helper.cancel():
            helper.result()
    return [found[at] for at in range(count)]


def blockwise(formula: _Formula) -> _Formula:
    """Have a formula worked out in blocks where its first argument is a long vector.

    It must treat each entry on its own, and return an array or a tuple of them. Its other
    arguments are vectors of the same length, or single numbers.
    """

    @wraps(formula)
    def in_blocks(*arguments: Any) -> Any:
        length = getattr(arguments[0], "size", 0)
        if length <= BLOCK or any(np.ndim(argument) > 1 for argument in arguments):
            return formula(*arguments)
        are_cut = [np.size(argument) == length for argument in arguments]
        given = list(zip(arguments, are_cut, strict=True))

        def of_block(block: slice) -> tuple[NDArray[Any], ...]:
            parts = formula(
                *[argument[block] if is_cut else argument for argument, is_cut in given]
            )
            return parts if isinstance(parts, tuple) else (parts,)

        def fill(block: slice) -> None:
            for result, part in zip(found, of_block(block), strict=True):
                result[block] = part

        first = of_block(slice(1))
        if all(is_uniform(argument) for argument, is_cut in given if is_cut):
            found = [np.broadcast_to(part, length) for part in first]
        else:
            found = [np.empty(length, part.dtype) for part in first]
            each_block(fill, length)
        return tuple(found) if len(found) > 1 else found[0]

    return cast(_Formula, in_blocks)


def total(values: NDArray[np.float64]) -> float:
    """Return the sum of a vector."""
    if values.size <= BLOCK:
        return float(np.add.reduce(values))
    if is_uniform(values):
        return float(values[0] * len(values))
    return float(sum(each_block(lambda block: np.add.reduce(values[block]), len(values))))


def count_nonzero(values: NDArray[np.float64]) -> int:
    """Return how many of an array's entries are not zero."""
    if values.size <= BLOCK:
        return int(np.count_nonzero(values != 0))
    if is_uniform(values):
        return len(values) if values[0] else 0
    flat = values.ravel()
    return sum(each_block(lambda block: count_nonzero(flat[block]), len(flat)))


@cache
def _second_thread(process: int) -> ThreadPoolExecutor:
    """Return that of a process, since a forked one does not inherit its parent's."""
    return ThreadPoolExecutor(1, "feederlab blocks")
