description: Firm flexibility for four evening hours (Esmat et al. 2018, tables 5 and 6).
market: flexdlm
offers: flexdlm-day-ahead.csv
needs_kw: {19: 534, 20: 391, 21: 269, 22: 393}
