description: >-
  A village at Germany's targets for 2030, in the coldest week of a typical year: 92 homes on three
  phases of a 250 kVA feeder, about a third of them with a car and a third with a heat pump.
# docs/village.md gives the source of each figure.
start: 2030-01-01
grid: {phases: 3}
data: {weather: potsdam}
prices: {built_in: volatile}
participation: voluntary
households:
  base_load: own
  yearly_kwh: {2400: 0.25, 3000: 0.35, 3500: 0.2, 4000: 0.12, 6000: 0.08}
  ev:
    share: 0.36
    charger_kw: {3.7: 0.2, 11: 0.8}
    battery_kwh: {40: 0.25, 60: 0.5, 80: 0.25}
    km_per_year: {6000: 0.3, 12000: 0.4, 19000: 0.3}
    kwh_per_100km: 20
    plug_ins_per_week: 2.5
    opt_out_share: 0.1
  heat_pump:
    share: 0.31
    cop: air
    power_kw: null
    backup_kw: 6
    loss_kw_per_k: {0.12: 0.25, 0.21: 0.3, 0.29: 0.3, 0.47: 0.15}
    floor_share: 0.5
    hot_water_kwh: 6
    gains_kw: 0.8
    lag_hours: 24
    heating_hours: measured
    swing_k: 0.35
  pv:
    share: 0.44
    peak_kw: {4: 0.2, 7.5: 0.5, 10: 0.3}
  battery:
    share: 0.25
    with_pv: true
    capacity_kwh: {5: 0.4, 10: 0.6}
    power_kw: {3: 0.4, 5: 0.6}
invest:
  # The last row is an assumption, not a forecast.
  growth:
    - {year: 2030, ev: 0.36, heat_pump: 0.31, pv: 0.44}
    - {year: 2045, ev: 1.2, heat_pump: 0.8, pv: 0.7}
