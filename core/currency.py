"""The currency in which money is labelled. No figure is ever converted.

Whatever words an amount asks `currency()` as it does so, and so never in a module's constant.
Whatever starts a run, a study or a page says which currency that is.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

DEFAULT_CURRENCY = "EUR"
_CURRENCY = ContextVar("currency", default=DEFAULT_CURRENCY)
Arguments = ParamSpec("Arguments")
ReturnT = TypeVar("ReturnT")


def currency() -> str:
    """Return the code of the currency of the run, study or page that is being made."""
    return _CURRENCY.get()


@contextmanager
def in_currency(code: str) -> Iterator[None]:
    """Label all money in a currency for the length of the block."""
    token = _CURRENCY.set(code)
    try:
        yield
    finally:
        _CURRENCY.reset(token)


def in_its_currency(function: Callable[Arguments, ReturnT]) -> Callable[Arguments, ReturnT]:
    """Have a function label money in the `currency` of its first argument, a scenario or result.

    It is not for generators, whose body runs after the call has returned.
    """
    first_name = next(iter(inspect.signature(function).parameters))

    @wraps(function)
    def labelled(*args: Arguments.args, **kwargs: Arguments.kwargs) -> ReturnT:
        first: Any = args[0] if args else kwargs[first_name]
        with in_currency(first.currency):
            return function(*args, **kwargs)

    return labelled
