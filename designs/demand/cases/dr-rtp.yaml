description: Real-time prices from elasticities, one for each type (Faria 2011, section 4.5, BT).
market: dr-rtp
consumers: consumers-218
supplier_price: 0.15
reduction_kw: 131
