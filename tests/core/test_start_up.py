import subprocess
import sys

PROGRAM = """
import importlib, sys
from feederlab.core.start_up import DEFERRED, is_own_process, start_quickly

assert not is_own_process()
start_quickly()
assert is_own_process()

import feederlab

feederlab.run("winter-week", "none", overrides={"days": 1, "step_minutes": 60})
print(sorted({"scipy.stats", "matplotlib.figure", "mesa.discrete_space.grid"} & set(sys.modules)))

# A plug-in may still use whatever was put off.
for library, (_, parts) in DEFERRED.items():
    for part in parts:
        assert "__getattr__" not in dir(importlib.import_module(f"{library}.{part}")), part
import mesa, pandapower
from pandapower.estimation import estimate

net = pandapower.networks.case33bw()
print(len(net.bus), estimate.__name__, mesa.discrete_space.Network.__name__)
print(pandapower.plotting.simple_plot.__name__)
"""


def test_a_run_leaves_the_libraries_unused_parts_unloaded_and_they_still_work():
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True)
    assert printed.splitlines() == ["[]", "33 estimate Network", "simple_plot"]
