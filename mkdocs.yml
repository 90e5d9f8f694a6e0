site_name: sklearn-petrels
theme: readthedocs
extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: |
  /*.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - gallery.md
  - User guide:
      - getting-started.md
      - streams.md
      - choosing.md
      - input.md
      - robustness.md
      - tables.md
      - multiple-imputation.md
      - time-series.md
      - anomalies.md
      - doa.md
      - large-data.md
  - Methods: [algorithms.md, mathematics.md, batch-fit.md, imputer-methods.md]
  - Benchmarks: [accuracy.md, speed.md, imputer-benchmarks.md, robustness-benchmarks.md, paper.md]
  - Reference: [api.md, limits.md, upgrading.md, contributing.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            force_inspection: true  # the estimators' docstrings are put together at import
            filters: public
            show_root_heading: true
            show_source: false
            show_bases: false
