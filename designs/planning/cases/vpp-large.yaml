description: >-
  A day for 118 generators, 6 batteries, 4,000 EVs and 168 loads on a 179-bus MV grid.
  Sizes and prices are the paper's; the grid, the profiles and the trips are stand-ins.
market: vpp
population: 5
evaluations: 10000
grid:
  source: mv_oberrhein
  ratings: [{amperes: 70}]
max_angle_degrees: 10
supplier_kvar: 4000
loads: vpp-large-loads.csv
generators: vpp-large-generators.csv
suppliers: [{kw: 7300, price: 0.1}]
markets: [{prices: price, buy_kw: 4000, sell_kw: 4000}]
commuters: {count: 4000}
batteries:
- {name: battery 1, bus: 149, capacity_kwh: 500, charge_kw: 250, discharge_kw: 250, first_kwh: 250, discharge_price: 0.18}
- {name: battery 2, bus: 184, capacity_kwh: 500, charge_kw: 250, discharge_kw: 250, first_kwh: 250, discharge_price: 0.18}
- {name: battery 3, bus: 162, capacity_kwh: 500, charge_kw: 250, discharge_kw: 250, first_kwh: 250, discharge_price: 0.18}
- {name: battery 4, bus: 275, capacity_kwh: 500, charge_kw: 250, discharge_kw: 250, first_kwh: 250, discharge_price: 0.18}
- {name: battery 5, bus: 173, capacity_kwh: 500, charge_kw: 250, discharge_kw: 250, first_kwh: 250, discharge_price: 0.18}
- {name: battery 6, bus: 110, capacity_kwh: 500, charge_kw: 250, discharge_kw: 250, first_kwh: 250, discharge_price: 0.18}
profiles:
  load: [0.3622, 0.3184, 0.2819, 0.2891, 0.2804, 0.3003, 0.5529, 0.7963, 0.8729, 0.8063, 0.8889, 1.0, 0.9299, 0.8942, 0.9123, 0.8551, 0.8806, 0.9646, 0.9108, 0.8851, 0.7497, 0.6871, 0.5599, 0.4383]
  pv: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0455, 0.1574, 0.2791, 0.5081, 0.7786, 0.9184, 1.0, 0.9956, 0.8887, 0.6711, 0.3803, 0.2206, 0.1057, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
  wind: [0.8752, 0.8517, 0.7906, 0.8022, 0.9228, 1.0, 0.8054, 0.599, 0.4642, 0.3734, 0.3634, 0.3323, 0.3156, 0.3161, 0.3175, 0.3164, 0.3152, 0.3155, 0.3161, 0.3171, 0.3209, 0.3247, 0.3244, 0.3186]
  price: [0.0823, 0.0811, 0.08, 0.0802, 0.08, 0.0806, 0.0876, 0.0943, 0.0965, 0.0946, 0.0969, 0.1, 0.0981, 0.0971, 0.0976, 0.096, 0.0967, 0.099, 0.0975, 0.0968, 0.093, 0.0913, 0.0878, 0.0844]
