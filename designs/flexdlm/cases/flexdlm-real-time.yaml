description: A sudden congestion at noon (Esmat et al. 2018, tables 10 and 11).
market: flexdlm
stage: real_time
offers: flexdlm-real-time.csv
needs_kw: {12: 475}
no_room: [13, 14, 19, 20, 21, 22]
