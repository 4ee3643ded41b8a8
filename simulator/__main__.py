"""`python -m feederlab`, and the installed command."""

import gc

from feederlab.commands.main import main

# Python's default of 700 new objects has the collector search the libraries as they are imported.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def program() -> None:
    """Run the command line in a process of its own."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 1, 10)
    try:
        main()
    finally:
        # Nothing is left worth collecting, and the last search takes longer than a short run.
        gc.freeze()


if __name__ == "__main__":
    program()
