format_version: 2
name: who-pays
description: >-
  A January week on the rural feeder. Half of the homes have a car, and some have PV, a heat pump
  or a battery. Every price is an assumption.
mechanism: curtail
compare: [curtail, flmp-plan]
households:
  ev: {share: 0.5}
  heat_pump: {share: 0.25}
  battery: {share: 0.1}
tariff:
  price: 0.19
  network: {price: 0.09}
  levies: 0.04
  vat: 0.19
  # Today's network charge, which stays the reference when the one above is changed.
  reference: {network: {price: 0.09}}
