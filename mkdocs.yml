site_name: lsbvar
site_description: Cluster and forecast longitudinal trajectories
strict: true
use_directory_urls: false  # so that site/index.html opens with no server
hooks: [docs/tools/links.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would come from the network
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [tools/site.css]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      # The anchors that GitHub makes, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/1_cohort.md
      - tutorials/2_diary.md
      - tutorials/3_paper.md
      - tutorials/4_xarray_and_arviz.md
      - peers.md
  - Using it:
      - data.md
      - structures.md
      - results.md
      - forecasts.md
      - report.md
      - cluster.md
  - Reference:
      - commands.md
      - api.md
      - format.md
  - Methods:
      - model.md
      - sampler.md
      - study.md
      - benchmarks.md
      - speed.md
      - layout.md
