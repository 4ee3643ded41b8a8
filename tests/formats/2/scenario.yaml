format_version: 2
name: stored
start: 2016-03-27
days: 1
step_minutes: 60
mechanism: hmp
grid: {source: case33bw, close_ties: true, open_lines: [6, 8, 13, 31, 36], ratings: [{line: 0, amperes: 110}]}
households:
  count: 120
  ev: {share: 0.1}
  pv: {share: 0.5}
  battery: {share: 0.2}
  heat_pump: {share: 0.2}
bidding: {heat_pump: [0, 0.2]}
hmp: {horizon: 4}
