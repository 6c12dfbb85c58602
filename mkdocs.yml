site_name: parallel_ais
strict: true
use_directory_urls: false  # so that the site opens from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
nav:
  - Start: index.md
  - cost.md
  - Tutorials:
      - tutorials/formula.md
      - tutorials/surface.md
      - tutorials/molecule.md
      - tutorials/unbinding.md
      - tutorials/particles.md
      - tutorials/states.md
      - tutorials/slurm.md
  - Using it:
      - results.md
      - usage.md
      - variables.md
      - sweeps.md
      - report.md
      - slow-coordinates.md
      - validation.md
      - cluster.md
      - plumed.md
  - Defining a problem:
      - problems.md
      - several-states.md
      - formulas.md
      - dynamics.md
      - particles.md
      - tabulated.md
      - molecules.md
      - restraints.md
      - molecule-files.md
      - topologies.md
      - tables.md
      - objectives.md
  - Reference:
      - settings.md
      - python.md
      - docstrings.md
      - files.md
      - glossary.md
  - Background:
      - method.md
      - epochs.md
      - benchmarks.md
      - peers.md
      - paper.md
