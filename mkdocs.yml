site_name: feederlab
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
hooks: [scripts/site_hooks.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - dashboard.md
      - report.md
      - grids.md
      - three-phases.md
      - north-america.md
      - voltage-control.md
      - your-data.md
      - weather.md
      - homes.md
      - calibration.md
      - which-mechanism.md
      - tariffs.md
      - planning.md
      - sweeps.md
      - gaming.md
      - learning.md
      - extending.md
      - pyomo.md
      - notebooks.md
  - Explanations:
      - markets.md
      - rules.md
      - flmp-hmp.md
      - flexdlm.md
      - contract.md
      - demand-response.md
      - vpp.md
      - community.md
      - scoring.md
      - world.md
      - village.md
      - validation.md
      - performance.md
      - architecture.md
  - Reference:
      - glossary.md
      - commands.md
      - api.md
      - scenario-fields.md
      - cases.md
      - file-formats.md
      - grid-formats.md
      - results.md
      - changelog.md
