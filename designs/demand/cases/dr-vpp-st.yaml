description: Three steps of reduction beside quadratic generators (Faria 2011, section 4.4).
market: dr-vpp-st
consumers: consumers-218
population: 20
evaluations: 2000
supplier_price: 0.25
generators:
- {kind: wind, kw: 700, price: 0.02}
- {kind: pv, kw: 558, price: 0.01}
- {kind: other 1, kw: 305, fixed: 0.001, price: 0.08, square: 0.000023}
- {kind: other 2, kw: 400, price: 0.043, square: 0.00000125}
- {kind: chp, kw: 700, fixed: 0.006, price: 0.2, square: 0.000053}
