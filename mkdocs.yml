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
  - Using it:
      - getting-started.md
      - choosing.md
      - tables.md
      - streams.md
      - time-series.md
      - robustness.md
      - doa.md
      - large-data.md
  - Benchmarks:
      - accuracy.md
      - speed.md
      - paper.md
  - Reference:
      - mathematics.md
      - static-fit.md
      - limits.md
      - api.md
      - upgrading.md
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
