site_name: sklearn-petrels
theme: readthedocs
exclude_docs: |
  draw_examples.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Guides: [getting-started.md, choosing.md, streams.md, tables.md, multiple-imputation.md, time-series.md, robustness.md, doa.md, large-data.md]
  - Reference: [api.md, limits.md, upgrading.md]
  - Methods: [mathematics.md, static-fit.md]
  - Measurements: [accuracy.md, speed.md, paper.md]
  - contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            force_inspection: true  # the estimators' docstrings are put together at import
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
