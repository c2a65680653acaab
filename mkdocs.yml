site_name: hetstats
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, search.highlight]
hooks: [docs/site/hooks.py]
exclude_docs: |
  /labs/source/
  /site/hooks.py
  __pycache__/
extra:
  generator: false
  polyfills: [site/iframe-worker.js]
extra_css: [site/style.css]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            filters: ["!^_", "!^add_", "!^(bootstrap|with_rows)$"]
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
  - Subgroups and ratios: subgroups.md
  - Data and formulas: data.md
  - Observational data: observational.md
  - Panels and designs: panels.md
  - Staggered adoption: staggered.md
  - Discontinuities: cutoff.md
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
      - labs/index.md
      - labs/experiment.md
      - labs/instrument.md
      - labs/duration.md
      - labs/observational.md
      - labs/targeting.md
      - Solutions:
          - labs/solutions/experiment.md
          - labs/solutions/instrument.md
          - labs/solutions/duration.md
          - labs/solutions/observational.md
          - labs/solutions/targeting.md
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
