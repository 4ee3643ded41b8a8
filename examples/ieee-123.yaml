# The IEEE 123-node test feeder, with a car at each of 698 homes. The feeder is among OpenDSS's
# examples: put its folder 123Bus beside this file, and IEEELineCodes.DSS beside that folder.
name: ieee-123
mechanism: flmp
grid:
  source: 123Bus/IEEE123Master.dss
  allow_outside: true  # Its line codes are in the folder above.
  voltage_standard: ansi-a
  ratings: [{amperes: 600}]  # The file states none; this one is an assumption.
households:
  spot_loads: [{kw_each: 5}]
  ev: {share: 1, charger_kw: 11.5}
  pv: {share: 0}
prices:
  currency: USD
