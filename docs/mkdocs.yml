site_name: pymc-hapke
docs_dir: pages
site_dir: ../site
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]
hooks: [equations_hook.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
nav:
  - Start: index.md
  - Bring your data:
      - files.md
      - conventions.md
      - command-line.md
  - Fit one surface:
      - errors.md
      - priors.md
      - laws.md
      - samplers.md
  - Fit more:
      - batches.md
      - spectra.md
      - images.md
      - joint-maps.md
      - phase-curves.md
      - mixtures.md
  - Use the result:
      - separability.md
      - planning.md
      - derived.md
      - results.md
  - Work in PyMC:
      - pymc.md
      - own-models.md
  - Look up:
      - equations.md
      - limits.md
      - performance.md
      - reproduction.md
      - api.md
      - architecture.md
