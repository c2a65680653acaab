site_name: hetstats
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, search.highlight]
hooks: [docs/site/hooks.py]
exclude_docs: |
  /labs/source/
  /site/*.py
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
            extensions: [docs/site/docstrings.py]
            filters: ["!^_", "!^add_", "!^(bootstrap|with_rows)$"]
            heading_level: 3
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
nav:
  - Start:
      - Which test: index.md
      - concepts.md
      - Tutorial: tutorial.md
      - summary.md
  - Guides by design:
      - experiments.md
      - observational.md
      - instruments.md
      - durations.md
      - panels.md
      - staggered.md
      - cutoff.md
  - Guides by question:
      - subgroups.md
      - targeting.md
      - spread.md
      - tables.md
      - simulation.md
  - Labs:
      - labs/index.md
      - labs/experiment.md
      - labs/instrument.md
      - labs/duration.md
      - labs/observational.md
      - labs/targeting.md
      - labs/staggered.md
      - labs/cutoff.md
      - Solutions:
          - labs/solutions/experiment.md
          - labs/solutions/instrument.md
          - labs/solutions/duration.md
          - labs/solutions/observational.md
          - labs/solutions/targeting.md
          - labs/solutions/staggered.md
          - labs/solutions/cutoff.md
  - Reference:
      - het.md
      - adaptive.md
      - variance.md
      - distribution.md
      - unobserved.md
      - projection.md
      - randomization.md
      - data.md
      - adjustment.md
      - designs.md
      - output.md
      - errors.md
      - migrating.md
      - upgrading.md
      - format.md
      - api.md
      - architecture.md
      - citing.md
  - Evidence:
      - validation.md
      - validation/size.md
      - validation/adaptive.md
      - validation/designs.md
      - validation/papers.md
      - performance.md
