description: Six aggregators on a meshed 13-bus grid, where less flow and less loss are benefits.
market: contract
request_kw: 100
rebound_limit_kw: 25
f: 1.0
cr: 0.2
services:
- {name: Sched, probability: 1, reserve_benefit: 400, dispatch_benefit: 2400}
- {name: Cond1, probability: 0.3, reserve_benefit: 400, dispatch_benefit: 4000}
- {name: Cond2, probability: 0.45, reserve_benefit: 400, dispatch_benefit: 4000}
offers:
- {aggregator: i1, service: Sched, kw: 50, reserve_price: 2, dispatch_price: 4.0}
- {aggregator: i1, service: Cond1, kw: 50, reserve_price: 1, dispatch_price: 4.0}
- {aggregator: i1, service: Cond2, kw: 50, reserve_price: 1, dispatch_price: 4.0}
- {aggregator: i2, service: Sched, kw: 50, reserve_price: 2, dispatch_price: 4.1}
- {aggregator: i2, service: Cond1, kw: 50, reserve_price: 1, dispatch_price: 4.1}
- {aggregator: i2, service: Cond2, kw: 50, reserve_price: 1, dispatch_price: 4.1}
- {aggregator: i3, kw: 50, reserve_price: 1, dispatch_price: 3.6}
blocks:
- {aggregator: c1, block: d1, count: 2, reserve_cost: 150, dispatch_cost: 55, kw: [-20, -20, -20, -20, 20, 20, 20, 20, 0, 0, 0, 0]}
- {aggregator: c1, block: d2, count: 2, reserve_cost: 150, dispatch_cost: 55, kw: [0, 0, 0, 0, 20, 20, 20, 20, -20, -20, -20, -20]}
- {aggregator: c1, block: d3, reserve_cost: 150, dispatch_cost: 55, kw: [-25, -25, -25, -25, 50, 50, 0, 0, 0, 0, 0, 0]}
- {aggregator: c1, block: d4, reserve_cost: 150, dispatch_cost: 55, kw: [0, 0, 0, 0, 0, 40, 40, 40, -60, -60, 0, 0]}
- {aggregator: c2, block: d1, reserve_cost: 150, dispatch_cost: 60, kw: [-30, -30, -30, -30, 40, 40, 40, 0, 0, 0, 0, 0]}
- {aggregator: c2, block: d2, reserve_cost: 150, dispatch_cost: 60, kw: [0, 0, 0, 0, 30, 30, 30, 30, -40, -40, -40, 0]}
- {aggregator: c2, block: d3, reserve_cost: 150, dispatch_cost: 60, kw: [0, 0, -35, -35, 35, 35, 0, 0, 0, 0, 0, 0]}
- {aggregator: c2, block: d4, reserve_cost: 150, dispatch_cost: 60, kw: [0, 0, 0, 0, 0, 0, 0, 50, -25, -25, 0, 0]}
- {aggregator: c3, block: d1, reserve_cost: 135, dispatch_cost: 49.5, kw: [-5, -5, -10, -10, 10, 10, 10, 0, 0, 0, 0, 0]}
- {aggregator: c3, block: d2, reserve_cost: 135, dispatch_cost: 49.5, kw: [0, 0, -10, -10, 10, 10, 10, 10, -10, -10, 0, 0]}
- {aggregator: c3, block: d3, reserve_cost: 135, dispatch_cost: 49.5, kw: [0, 0, -20, -20, 15, 15, 10, 0, 0, 0, 0, 0]}
- {aggregator: c3, block: d4, reserve_cost: 135, dispatch_cost: 49.5, kw: [0, 0, 0, 0, 0, 10, 10, 10, -10, -10, -10, 0]}
population: 10
evaluations: 100000
grid: bisite13
loads: contract-network.csv
buses: {i1: [7, 10, 11], i2: [3, 8], i3: [2, 5, 7, 11], c1: [3, 9, 13], c2: [2, 4, 5, 12], c3: [6, 7, 9]}
