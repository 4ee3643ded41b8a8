description: A quarter of an hour of islanding, with 3,760 kW to shed (Faria 2011, table 4.4).
market: dr-voll
consumers: consumers-32
period_minutes: 15
generation_kw: 2067
