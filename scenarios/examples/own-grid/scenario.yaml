# A made-up village as plain tables. Put your own rows into the files in the folder grid, or
# into the sheets of one workbook. `feederlab inspect grid` shows how they are read.
format_version: 2
name: own-grid
grid:
  source: grid
households:
  ev: {share: 0.6, charger_kw: 7.4}
  pv: {share: 0}
