description: >-
  The day-ahead case as the flexible share of the load grows from 10% to 50%
  (Esmat et al. 2018, section 5.4).
market: flexdlm
offers: flexdlm-day-ahead.csv
needs_kw: {19: 534, 20: 391, 21: 269, 22: 393}
vary: {offer_scale: [1, 2, 3, 4, 5]}
