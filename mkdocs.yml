site_name: sylvacast
site_description: Forest demography and regional forecasts, with intervals that have been tested
use_directory_urls: false # so that the built pages open from a disk
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
validation:
  omitted_files: warn
  anchors: warn
extra_css: [manual.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members: false
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Getting started: index.md
  - Guides:
      - outlook.md
      - scenarios.md
      - own-data.md
      - own-stand.md
      - cluster.md
      - report.md
      - tutorial.md
  - Models:
      - estimates.md
      - volume.md
      - remeasured-ipm.md
      - validation.md
      - pseudo-ipm.md
      - stand.md
      - life-histories.md
      - coexistence.md
      - fecundity.md
      - seedlings.md
      - survey-design.md
      - link.md
      - papers.md
      - inference.md
  - Inputs:
      - download.md
      - fia.md
      - inventory.md
      - climate.md
      - regions.md
      - stands.md
      - tables.md
  - Reference:
      - pipeline.md
      - outputs.md
      - python.md
      - api.md
      - rules.md
      - architecture.md
      - credits.md
