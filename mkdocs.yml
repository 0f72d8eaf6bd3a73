site_name: torch-hdrplus
strict: true
# Plain files, so that site/index.html opens from the disk.
use_directory_urls: false

nav:
  - Home: index.md
  - install.md
  - commands.md
  - video.md
  - viewer.md
  - guide.md
  - speed.md
  - baseline.md
  - learning.md
  - files.md
  - sensor.md
  - algorithm.md
  - adaptive.md
  - equations.md
  - deep.md
  - full-colour.md
  - finishing.md
  - results.md
  - data.md
  - reference.md

theme:
  name: material
  font: false # The system's fonts: the site loads nothing from other hosts.

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
