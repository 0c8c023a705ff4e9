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
nav:
  - Getting started: index.md
  - Guides:
      - tutorial.md
      - own-data.md
      - scenarios.md
      - report.md
      - python.md
      - cluster.md
  - Inputs:
      - fia.md
      - inventory.md
      - climate.md
      - regions.md
      - stands.md
      - download.md
      - tables.md
  - Models:
      - remeasured-ipm.md
      - pseudo-ipm.md
      - volume.md
      - stand.md
      - fecundity.md
      - seedlings.md
      - survey-design.md
  - Analyses:
      - estimates.md
      - life-histories.md
      - coexistence.md
      - link.md
  - Reference:
      - pipeline.md
      - outputs.md
      - inference.md
      - validation.md
      - architecture.md
      - credits.md
