site_name: hetstats
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            filters: ["!^_", "!^(bootstrap|with_rows)$"]
            heading_level: 3
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
nav:
  - Which test: index.md
  - Concepts: concepts.md
  - Reading a summary: summary.md
  - Tutorial: tutorial.md
  - Tables and figures: tables.md
  - Data and formulas: data.md
  - Observational data: observational.md
  - Panels and designs: panels.md
  - Tests:
      - het.md
      - adaptive.md
      - variance.md
      - distribution.md
      - unobserved.md
      - projection.md
      - randomization.md
  - Simulation: simulation.md
  - Labs:
      - examples/experiment.md
      - examples/instrument.md
      - examples/duration.md
  - Evidence:
      - validation.md
      - performance.md
  - Reference:
      - migrating.md
      - upgrading.md
      - errors.md
      - format.md
      - api.md
      - architecture.md
      - citing.md
