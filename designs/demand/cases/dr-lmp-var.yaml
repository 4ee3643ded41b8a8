description: >-
  Bus prices at full load without wind or sun, where line 3 congests (Faria 2011, section 4.8).
  The ratings, the substation's voltage and the buses of generators and storage are stand-ins.
market: dr-lmp-var
grid:
  source: case33bw
  slack_vm_pu: 1.05
  ratings:
  - {amperes: 400}
  - {line: 3, amperes: 165}
consumers: consumers-32
load_kw: 8200
pv: 0
wind: 0
curve_kw: [820, 8200, 820]
curve_weather: [[0, 0], [1, 0], [0, 1], [1, 1]]
generators: generators-66
generator_prices: {pv: 0.19, wind: 0.065, waste: 0.11, chp: 0.04, fuel cell: 0.1, biomass: 0.165, hydro: 0.037}
suppliers:
- {name: supplier 1, kw: 3000, price: 0.05}
- {name: supplier 2, kw: 2000, price: 0.075}
- {name: supplier 3, kw: 2000, price: 0.1}
storage:
- {bus: 2, power_kw: 400, capacity_kwh: 400, state: 1, discharge_price: 0.55}
- {bus: 20, power_kw: 400, capacity_kwh: 400, state: 1, discharge_price: 0.55}
- {bus: 27, power_kw: 400, capacity_kwh: 400, state: 1, discharge_price: 0.55}
