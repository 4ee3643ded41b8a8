"""Turns a loop into machine code, where NumPy would spend its time in calls on short arrays.

Numba compiles a function when it is first used, and keeps the code on disk for later processes.
It notices only changes to the function's own file, so a compiled function calls no other file's.
`NUMBA_DISABLE_JIT=1` leaves all of them as plain Python, for a debugger.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


def compiled(function: FunctionT) -> FunctionT:
    """Compile a function of arrays and numbers. An array that is too short is an IndexError."""
    return _compiled(function, checks_bounds=True)


def compiled_unchecked(function: FunctionT) -> FunctionT:
    """Compile a hot loop without that check. Its own file must have shaped all its arrays."""
    return _compiled(function, checks_bounds=False)


def _compiled(function: FunctionT, checks_bounds: bool) -> FunctionT:
    # As in NumPy, a division by zero is infinite, and other threads may run meanwhile.
    jit = partial(numba.njit, function, boundscheck=checks_bounds, error_model="numpy", nogil=True)
    try:
        return cast(FunctionT, jit(cache=True))
    except RuntimeError:
        # There is no folder to keep the code in, so each process compiles it.
        return cast(FunctionT, jit())
