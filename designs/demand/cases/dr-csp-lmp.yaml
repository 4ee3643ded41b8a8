description: >-
  A day on which the marginal price triggers two events (Faria 2011, section 4.6).
  The load factors, real-time prices and event share are stand-ins.
market: dr-csp-lmp
consumers: consumers-32
generators: generators-66
generator_prices: {pv: 0.2, wind: 0.045, waste: 0.11, chp: 0.08, fuel cell: 0.3, biomass: 0.15, hydro: 0.03}
day_ahead_kw: 4000
day_ahead_price: 0.07
load_factors: [0.62, 0.57, 0.54, 0.53, 0.54, 0.58, 0.68, 0.79, 0.87, 0.91, 0.93, 0.94, 1.0, 0.93, 0.9, 0.88, 0.89, 0.94, 1.02, 0.94, 0.91, 0.85, 0.77, 0.68]
real_time_prices: [0.05, 0.045, 0.042, 0.04, 0.042, 0.048, 0.06, 0.072, 0.08, 0.084, 0.088, 0.092, 0.16, 0.09, 0.08, 0.074, 0.074, 0.086, 0.12, 0.086, 0.074, 0.062, 0.055, 0.048]
