"""Asks OpenDSS's engine for its words, and for the elements that some statements define."""

import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from feederlab.core.errors import InputError
from feederlab.readers.grids.opendss_script import Vocabulary
from feederlab.readers.tables.places import Place, error_at

_WORKER = Path(__file__).with_name("opendss_worker.py")
# How long the engine may take: at the least, and for each statement.
_LEAST_S, _EACH_S = 20.0, 0.005


@cache
def vocabulary() -> Vocabulary:
    """Return the engine's commands, options and properties."""
    import dss

    # A new engine would go back to the working folder in which the package was imported.
    allowed = dss.DSS.AllowChangeDir
    dss.DSS.AllowChangeDir = False
    try:
        engine = dss.DSS.NewContext()
    finally:
        dss.DSS.AllowChangeDir = allowed
    engine.Text.Command = "new circuit.words"
    words, circuit = engine.Executive, engine.ActiveCircuit

    @cache
    def properties(kind: str) -> list[str]:
        # A regulator without a transformer is refused, but made all the same.
        with suppress(dss.DSSException):
            engine.Text.Command = f"new {kind}.words"
        circuit.SetActiveClass(kind)
        circuit.ActiveClass.Name = "words"
        return [name.lower() for name in circuit.ActiveDSSElement.AllPropertyNames]

    commands = [words.Command(at + 1).lower() for at in range(words.NumCommands)]
    options = [words.Option(at + 1).lower() for at in range(words.NumOptions)]
    return Vocabulary(commands, options, properties)


def defined_by(
    master: Path, statements: Sequence[tuple[Place, str]], properties: Mapping[str, Sequence[str]]
) -> tuple[dict[str, Any], list[InputError]]:
    """Return what `opendss_worker.findings` does, and its refusals, each at its statement."""
    places = [*(place for place, _ in statements), Place(str(master))]
    question = json.dumps(
        {"statements": [text for _, text in statements], "properties": properties}
    )
    try:
        done = subprocess.run(
            [sys.executable, "-P", _WORKER],
            input=question.encode(),
            capture_output=True,
            timeout=_LEAST_S + _EACH_S * len(statements),
            check=True,
        )
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as stop:
        reached = [int(line) for line in (stop.stdout or b"").split() if line.isdigit()]
        if not reached:
            cause = (stop.stderr or b"").decode(errors="replace").strip().rpartition("\n")[2]
            return {}, [error_at(places[-1], f"OpenDSS's engine does not start ({cause})")]
        verb = "hangs" if isinstance(stop, subprocess.TimeoutExpired) else "crashes"
        where = "here" if reached[-1] < len(statements) else "as it builds the circuit"
        problem = f"OpenDSS's engine {verb} {where}; check the counts, sizes and arrays"
        return {}, [error_at(places[reached[-1]], problem)]
    found: dict[str, Any] = json.loads(done.stdout.rpartition(b"\n")[2])
    return found, [
        error_at(places[number], f"OpenDSS refuses this: {' '.join(cause.split())[:300]}")
        for number, cause in found.get("refusals", ())
    ]
