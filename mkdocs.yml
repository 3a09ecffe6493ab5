site_name: geoacs
site_description: Adaptive cluster sampling, household surveys and reserves on real maps, with confidence intervals
strict: true
use_directory_urls: false

theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - mkdocs_hooks.py

nav:
  - Start: index.md
  - Gallery: gallery.md
  - Tutorials:
      - A rare species: tutorials/species.md
      - A household survey: tutorials/households.md
      - A resource statement: tutorials/boreholes.md
  - Rare and clustered:
      - Adaptive cluster sampling: acs.md
      - Running an adaptive survey: survey.md
  - Households:
      - Frames of areas: frames.md
      - Kriging: kriging.md
      - Optimal strata: strata.md
      - Two stages: stages.md
      - Estimates from responses: responses.md
      - Tables to publish: tables.md
      - Small areas and poverty maps: small-areas.md
      - Rounds and change: rounds.md
  - Boreholes:
      - Limits for a reserve: reserves.md
      - Drilling tables and new holes: drilling.md
      - Block models and statements: blocks.md
  - Working with geoacs:
      - What to quote: quoting.md
      - Checks of your data: checks.md
      - Conditions: conditions.md
      - Units and neighbours: neighbours.md
      - Lists for a crew: export.md
      - A survey without a laptop: field.md
      - Reports and pictures: reports.md
      - QGIS: qgis.md
      - Cores and clusters: clusters.md
  - Notebooks:
      - The iron inventory: notebooks/iron_inventory.md
      - An adaptive survey: notebooks/adaptive_survey.md
      - Households, in rounds: notebooks/household_frame.md
      - A reserve: notebooks/reserve_limits.md
  - Reference:
      - Files: files.md
      - Replacing files: outputs.md
      - Commands: commands.md
      - Python API: api.md
      - Sources: papers.md
      - Performance: performance.md
  - Developers:
      - Extending: extending.md
      - Architecture: architecture.md

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 4

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
