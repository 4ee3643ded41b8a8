description: Price against load, with and without three curtailment steps (Faria 2011, section 4.7).
market: dr-csp-st
consumers: consumers-32
load_kw: 5800
curve_kw: [100, 7000, 100]
supplier_price: 0.3
generators:
- {kind: pv, kw: 1400, price: 0.2}
- {kind: wind, kw: 1000, price: 0.045}
- {kind: waste, kw: 150, price: 0.11}
- {kind: chp, kw: 1500, price: 0.08}
- {kind: fuel cell, kw: 500, price: 0.3}
- {kind: biomass, kw: 700, price: 0.15}
- {kind: hydro, kw: 250, price: 0.03}
