"""The designs that schedule all devices centrally: a VPP, receding horizons, the optimum."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={
        "vpp": "vpp:VppSchedule",
        "rhc": "references:RecedingHorizon",
        "optimum": "references:Optimum",
    },
    sections={
        "vpp": "settings:VppSettings",
        "rhc": "settings:RhcSettings",
        "optimum": "settings:OptimumSettings",
    },
    cases={"vpp": "case:VppCase"},
    order=60,
)
