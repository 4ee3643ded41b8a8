"""Makes a process of our own start quickly: the command line's, or a worker's.

Importing pandapower and Mesa also imports their plotting, state estimation and spatial models,
which take longer than a short run. Here those are loaded only when something first uses them. A
program that imports feederlab as a library is left as it is.
"""

import gc
import os
import sys
import threading
from collections.abc import Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# By library: the releases that this is known to suit, and the parts that can wait.
DEFERRED = {
    "matplotlib": (("3.",), ("pyplot",)),
    "mesa": (("3.3.", "3.4.", "3.5."), ("discrete_space", "experimental", "space")),
    "pandapower": (
        ("3.5.",),
        ("estimation", "grid_equivalents", "networks", "plotting", "shortcircuit", "timeseries"),
    ),
}
# Python's default of 700 new objects has the collector search the libraries as they are imported.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def start_quickly() -> None:
    """Set this process up, before it imports any large library."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 1, 10)
    # Our matrices are small, and idle BLAS threads spin on the cores that the workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _Finder())


def is_own_process() -> bool:
    """Whether this process is ours, and not that of a user's script or notebook."""
    return any(isinstance(own, _Finder) for own in sys.meta_path)


@cache
def _release(library: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(library)
    except PackageNotFoundError:
        return ""


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        library, _, part = name.partition(".")
        releases, parts = DEFERRED.get(library, ((), ()))
        if part not in parts or target or not _release(library).startswith(releases):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _Deferring(name, spec.loader.path)
        return spec


class _Deferring(SourceFileLoader):
    """Runs a module's code when a name is first missed in it.

    The standard `LazyLoader` would run a package's code as soon as one of its files is imported.
    """

    def exec_module(self, module: ModuleType) -> None:
        run, names, turn = super().exec_module, vars(module), threading.RLock()

        def load() -> None:
            with turn:
                if names.get("__getattr__") is find:
                    del names["__getattr__"], names["__dir__"]
                    run(module)

        def find(name: str) -> Any:
            load()
            return getattr(module, name)

        def listing() -> list[str]:
            load()
            return dir(module)

        names.update(__getattr__=find, __dir__=listing)
