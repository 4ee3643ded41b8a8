"""Two tariffs, and the seven demand-response models of Faria (2011)."""

from feederlab.core.catalogue import Design

DESIGN = Design(
    mechanisms={
        "tou": "tariffs:TimeOfUse",
        "cpp": "tariffs:CriticalPeak",
        "dr-voll": "island:Island",
        "dr-vpp-st": "incentives:Steps",
        "dr-rtp": "tariffs:RealTimePrices",
        "dr-csp-lmp": "incentives:Trigger",
        "dr-csp-st": "curves:PriceCurves",
        "dr-lmp-var": "curves:NodalPrices",
        "dr-bid": "incentives:Bids",
    },
    sections={"demand_response": "settings:DemandResponseSettings"},
    cases={
        "dr-voll": "cases.single:IslandCase",
        "dr-vpp-st": "cases.single:StepCase",
        "dr-rtp": "cases.single:PricingCase",
        "dr-csp-lmp": "cases.trigger:TriggerCase",
        "dr-csp-st": "cases.curves:CurtailmentCase",
        "dr-lmp-var": "cases.curves:NodalCase",
        "dr-bid": "cases.single:BidCase",
    },
    order=70,
)
