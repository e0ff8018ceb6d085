# The settings of the manual, which Zensical builds into a site.
site_name: occjax
site_description: Occupancy and abundance when a species can be missed
strict: true

nav:
  - Start here:
      - index.md
      - tutorial.md
      - models.md
  - Your data:
      - data.md
      - cameras.md
      - recorders.md
      - ebird.md
  - Models:
      - occupancy.md
      - seasons.md
      - abundance.md
      - distances.md
      - open-populations.md
      - states.md
      - waits.md
      - joint.md
      - communities.md
      - random-effects.md
      - space-and-time.md
      - own-models.md
  - Analysis:
      - fitting.md
      - posterior.md
      - formulas.md
      - selection.md
      - checking.md
      - intervals.md
      - maps.md
  - Survey design:
      - planning.md
      - studies.md
  - Coming from R:
      - unmarked.md
      - spoccupancy.md
  - Reference:
      - api.md
      - paper.md
      - methods.md
      - performance.md
      - architecture.md
      - contributing.md

exclude_docs: |
  *.py
  __pycache__/

theme:
  font: false  # the site asks nothing of any other server
  palette:
    primary: teal
    accent: teal
  icon:
    logo: material/paw
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]

extra_css: [site/style.css]
extra_javascript: [site/pipes.js]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors of GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # public names are loaded lazily, and methods are assigned
            extensions: [docs/site/methods.py]
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
