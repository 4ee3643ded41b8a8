description: >-
  Energy and 750 kW of reserve from quadratic bids (Faria 2011, section 4.9).
  The suppliers' sizes are stand-ins.
market: dr-bid
consumers: consumers-218
generators: generators-66
generator_prices: {pv: 0.15, wind: 0.071}
gap: 0.00001
suppliers:
- {name: supplier 1, kw: 1200, price: 0.23, reserve_price: 0.286}
- {name: supplier 2, kw: 1200, price: 0.24, reserve_price: 0.264}
- {name: supplier 3, kw: 1200, price: 0.25, reserve_price: 0.275}
- {name: supplier 4, kw: 1200, price: 0.26, reserve_price: 0.253}
- {name: supplier 5, kw: 1200, price: 0.27, reserve_price: 0.297}
