"""Measures feederlab against its targets: `make bench`, or `make bench CASES="year help"`."""

import json
import operator
import os
import platform
import statistics
import subprocess
import sys
import time

from measurements import HERE, MEASUREMENTS
from release import CASES

# A case is repeated only while it has taken less than this, so that the whole fits into an hour.
REPEATS, REPEAT_WITHIN_S = 3, 45
_MEETS = {"under": operator.lt, "at least": operator.ge}
_FLOWS = [
    ("batch", "Power flow, {} buses: a case in a batch, µs", ""),
    ("single", "... a case on its own, µs", ""),
    ("runpp", "... `runpp`, µs", ""),
    ("power-grid-model", "... power-grid-model, µs", ""),
    ("over runpp", "... `runpp` over the batch", "at least 500"),
    ("over power-grid-model", "... power-grid-model over the batch", "at least 2"),
]
# For each measurement: its figure, the row's label, and the target.
ROWS = {
    "mesa": [
        ("ours", "FLMP, 10,000 homes: stepping, s", ""),
        ("plain", "... plain Mesa, s", ""),
        ("ratio", "... plain Mesa over ours", "at least 100"),
    ],
    "assume": [
        ("ours", "FLMP, 500 homes: agent-steps a second", ""),
        ("theirs", "... ASSUME, 500 units", ""),
        ("ratio", "... ours over ASSUME", "at least 100"),
    ],
    "scale": [
        ("s 100000", "FLMP, 100,000 homes: command, s", "under 10"),
        ("simulate_s 100000", "... stepping, s", ""),
        ("MB 100000", "... memory, MB", ""),
        ("s 1000000", "FLMP, 1,000,000 homes: command, s", "under 120"),
        ("simulate_s 1000000", "... stepping, s", ""),
        ("MB 1000000", "... memory, MB", "under 4000"),
        ("s ratio", "... time over that of 100,000; 10 is linear", ""),
        ("MB ratio", "... memory over that of 100,000", ""),
    ],
    "hmp": [("s", "HMP, 10,000 homes: command, s", "under 15")],
    "tariff": [
        ("cars s", "Dynamic tariff, 100,000 homes with cars: stepping, s", ""),
        ("cars ratio", "... over `flmp-plan`", "under 2"),
        ("stores s", "... with batteries and heat pumps too: stepping, s", ""),
        ("stores ratio", "... over `flmp-plan`", "under 2"),
        ("stores MB", "... memory, MB", ""),
    ],
    "homes": [
        ("s", "FLMP, 100,000 homes of `village-2030`: command, s", ""),
        ("ratio", "... over those of `winter-week`", "under 2"),
        ("stepping ratio", "... stepping over theirs", "under 2"),
        ("alike ratio", "... the same, if those have as many devices of each kind", "under 2"),
        ("MB", "... memory, MB", ""),
        ("month MB", "... memory for 28 days, MB", ""),
    ],
    "year": [
        ("s", "FLMP, 365 days of `winter-week`: command, s", "under 60"),
        ("MB", "... memory, MB", ""),
        ("month MB", "... memory for 31 days, MB", ""),
    ],
    "compare-year": [
        ("s", "`feederlab compare`, four designs, 365 days, s", ""),
        ("MB", "... memory, MB", ""),
        ("month MB", "... memory for 31 days, MB", ""),
        ("report MB", "... its report, MB", "under 10"),
    ],
    "town": [
        ("s", "`flmp-plan`, a week of a town of 100,000 homes: command, s", "under 180"),
        ("buses", "... buses", ""),
        ("congested_steps", "... steps at a limit", ""),
        ("MB", "... memory, MB", "under 4000"),
        ("s ratio", "... time over that of a tenth; 10 is linear", "under 11"),
        ("MB ratio", "... memory over that of a tenth", "under 11"),
    ],
    "compare-town": [
        ("s", "`feederlab compare` of `none` and `flmp-plan` on that town, s", ""),
        ("MB", "... memory, MB", ""),
        ("report MB", "... its report, MB", "under 10"),
    ],
    "optimum-year": [
        ("s", "`optimum`, 365 days of `winter-week`: command, s", "under 300"),
        ("MB", "... memory, MB", ""),
        ("gap", "... gap, %", ""),
    ],
    "optimum-district": [
        ("s", "`optimum`, a week of 10,000 homes on their grid: command, s", ""),
        ("MB", "... memory, MB", ""),
        ("gap", "... gap, %", ""),
        ("violated_steps", "... steps that break a limit", "under 1"),
    ],
    "mvlv": [("s", "FLMP, `winter-week` on `1-MVLV-rural-all-0-sw`: command, s", "under 60")],
    "flow-33": [(key, label.format(33), target) for key, label, target in _FLOWS],
    "flow-97": [(key, label.format(97), target) for key, label, target in _FLOWS],
    "flow-907": [
        ("batch", "Three phases, 907 buses: a case in a batch, µs", ""),
        ("single", "... a case on its own, µs", ""),
        ("OpenDSS", "... a loop over OpenDSS, µs", ""),
        ("power-grid-model", "... power-grid-model, µs", ""),
        ("over OpenDSS", "... OpenDSS over the batch", "at least 10"),
        ("over power-grid-model", "... power-grid-model over the batch", "at least 1"),
    ],
    "three-phase": [
        ("s", "FLMP, a three-phase week on that feeder: command, s", "under 30"),
        ("congested_steps", "... steps at a limit", ""),
    ],
    "flow-123": [
        ("batch", "IEEE 123, taps fixed: a case in a batch, µs", ""),
        ("OpenDSS", "... a loop over OpenDSS, µs", ""),
        ("over OpenDSS", "... OpenDSS over the batch", "at least 10"),
    ],
    "flow-123-taps": [
        ("batch", "IEEE 123, regulators acting: a case in a batch, µs", ""),
        ("OpenDSS", "... a loop over OpenDSS, µs", ""),
        ("over OpenDSS", "... OpenDSS over the batch", "at least 10"),
    ],
    "week-123": [
        ("s", "FLMP, a week on IEEE 123 with 698 homes and cars: command, s", "under 30"),
        ("congested_steps", "... steps at a limit", ""),
    ],
    "help": [("s", "`feederlab --help`, s", "under 0.5")],
    "flmp-500": [("simulate_s", "FLMP, 500 homes: stepping, s", "under 0.5")],
    "hmp-500": [("simulate_s", "HMP, 500 homes: stepping, s", "under 3")],
    "compare": [("s", "`feederlab compare`, s", "under 30")],
    "optimum": [("s", "`feederlab run winter-week --mechanism optimum`, s", "under 60")],
    "scenarios": [("s", "Flex-DLM, a day's 24,000 power flows on 33 buses, s", "under 1")],
    "flexdlm": [("s", "`feederlab run flexdlm-feeder`, s", "under 30")],
    "dr": [("s", "`feederlab run dr-33bus`, 35 days, s", "under 60")],
    "contract": [("time_s", "HyDE-DF, `contract-6`, 70 by 3,500, s", "under 2")],
    "network": [("time_s", "HyDE-DF, `contract-network`, 100,000 evaluations, s", "under 20")],
    "learning": [
        ("ms", "Three learners under FLMP, acting at random: a step, ms", ""),
        ("ratio", "... over the plain model's", "under 2"),
        ("reset", "... a reset, ms", ""),
    ],
    "vpp": [
        ("s", "`feederlab clear vpp-large`, s", "under 60"),
        ("MB", "... memory, MB", "under 2000"),
        ("gap", "... gap, %", "under 0.1"),
        ("search", "... HyDE-DF, 10,000 evaluations, s", "under 60"),
        ("over", "... its cost above the exact plan's, %", "at least 0"),
    ],
    "redraw": [
        ("day 1", "Dashboard: a step on day 1, s", "under 0.5"),
        ("day 7", "... on day 7, s", "under 0.5"),
    ],
}
for _name, _case in CASES.items():
    ROWS[f"release-{_name}"] = [
        ("s", f"`{_case.line}`{': stepping' if _case.figure == 'simulate_s' else ''}, s", ""),
        ("faster", "... times faster than 0.2.0", f"at least {_case.target}"),
        ("MB", "... memory of the largest process, MB", "under 2000" if _name != "million" else ""),
    ]


def shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(MEASUREMENTS):
        raise SystemExit(f"there is no case {min(unknown)}; choose from {' '.join(MEASUREMENTS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| work | median | range | target |\n|---|--:|--:|---|")
    for name in sys.argv[1:] or MEASUREMENTS:
        # A new process each time, so that no measurement inherits memory or a warm cache.
        line = [sys.executable, HERE / "measurements.py", name]
        runs, began = [], time.perf_counter()
        while len(runs) < REPEATS and time.perf_counter() - began < REPEAT_WITHIN_S:
            runs.append(json.loads(subprocess.check_output(line)))
        for key, label, target in ROWS[name]:
            values = [run[key] for run in runs]
            median, (side, _, bound) = statistics.median(values), target.rpartition(" ")
            missed = ": missed" if target and not _MEETS[side](median, float(bound)) else ""
            spread = f"{shown(min(values))} to {shown(max(values))}" if values[1:] else "one run"
            print(f"| {label} | {shown(median)} | {spread} | {target}{missed} |", flush=True)


if __name__ == "__main__":
    main()
