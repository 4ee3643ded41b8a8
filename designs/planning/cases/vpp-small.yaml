description: Four six-hour periods on the 33-bus feeder, with one of each resource and a weak lateral.
market: vpp
population: 20
evaluations: 4000
gap: 0.00001
periods: 4
period_minutes: 360
grid:
  source: case33bw
  ratings: [{line: 12, amperes: 14}]
profiles:
  load: [0.4, 0.8, 0.7, 1]
  pv: [0, 0.5, 1, 0]
  price: [0.06, 0.09, 0.08, 0.13]
loads:
- {bus: 17, kw: 500, kvar: 100, response_share: 0.1, response_price: 0.12}
- {bus: 24, kw: 700, kvar: 200, response_share: 0.05}
generators:
- {kind: chp, bus: 15, kw: 300, min_kw: 120, kvar: 80, price: 0.14}
- {kind: pv, bus: 30, kw: 400, price: 0.16, profile: pv}
suppliers: [{kw: 800, price: 0.1}]
markets: [{prices: price, buy_kw: 400, min_buy_kw: 100, sell_kw: 200, min_sell_kw: 50}]
batteries:
- {name: battery, bus: 16, capacity_kwh: 400, charge_kw: 50, discharge_kw: 50, first_kwh: 100, discharge_price: 0.02}
vehicles:
- {name: van, bus: 17, capacity_kwh: 80, charge_kw: 11, discharge_kw: 11, first_kwh: 30, min_kwh: 10}
trips:
- {vehicle: van, first: 2, last: 3, kwh: 50}
