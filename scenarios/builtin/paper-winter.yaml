description: >-
  The set-up of Doumen et al. (2020) in January, on public data: no impedances, 3.7 kW public
  chargers, and a supply curve that ends at wind plus 2 kW a household.
compare: [none, curtail, flmp, hmp]
start: 2016-01-25
warm_up_days: 1
cool_down_days: 1
grid: none
households:
  count: 100
  ev: {charger_kw: 3.7, behaviour: public, session_kwh: [5, 40]}
  pv: {share: 1, peak_kw: 2}
aggregators: {count: 1}
upstream: {supply: paper}
bidding:
  ev: [0, 0.2]
  pv: [0, 0.03]
  heat_pump: [0, 0.2]
  battery_charge: [0.04, 0.09]
  battery_discharge: [0.14, 0.2]
