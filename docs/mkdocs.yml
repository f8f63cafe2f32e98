site_name: pymc-hapke
docs_dir: pages
site_dir: ../site
theme:
  name: readthedocs
  highlightjs: false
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
  - index.md
  - conventions.md
  - files.md
  - command-line.md
  - samplers.md
  - errors.md
  - priors.md
  - pymc.md
  - own-models.md
  - batches.md
  - images.md
  - planning.md
  - separability.md
  - derived.md
  - results.md
  - reproduction.md
  - performance.md
  - limits.md
  - api.md
  - architecture.md
