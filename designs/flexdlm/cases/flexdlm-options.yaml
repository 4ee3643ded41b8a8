description: Right-to-use options for two uncertain hours (Esmat et al. 2018, table 8).
market: flexdlm
stage: options
offers: flexdlm-options.csv
needs_kw: {13: 222, 14: 152}
probabilities: {13: 0.702, 14: 0.492}
