# `make docs` builds the manual into site/. Nothing in it is loaded from outside.
site_name: simstadium
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  /site/hooks.py
  __pycache__/
hooks: [docs/site/hooks.py]

theme:
  name: material
  font: false
  icon: { logo: material/stadium }
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site/style.css]
extra:
  generator: false
  polyfills: [site/iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search:
      fields: { title: { boost: 2.0 } }  # By default, one word in a title beats all others.
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members: false  # A class's docstring lists its attributes, and the page names its methods.
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_source: false
            show_bases: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/price-book.md
      - how-to/exports.md
      - how-to/league-club.md
      - how-to/scenarios.md
      - how-to/policies.md
      - how-to/new-offers.md
      - how-to/rezone.md
      - how-to/pricing-meeting.md
      - how-to/weekly-routine.md
      - how-to/price-test.md
      - how-to/review.md
      - how-to/stress-tests.md
      - how-to/sweeps.md
      - how-to/clusters.md
      - how-to/figures.md
      - how-to/choice-models.md
  - Method:
      - method/model.md
      - method/calibration.md
      - method/game-by-game.md
      - method/search.md
      - method/advice.md
      - method/zoning.md
      - method/forecast.md
      - method/price-tests.md
      - method/review.md
      - method/offers.md
      - method/estimation.md
      - method/college-football.md
      - method/speed.md
  - Reference:
      - reference/commands.md
      - reference/exports.md
      - reference/scenario.md
      - reference/policies.md
      - reference/stress.md
      - reference/sweeps.md
      - reference/results.md
      - reference/choice-models.md
      - reference/api.md
  - glossary.md
  - CHANGELOG.md
  - development.md
