# Zensical reads this. Build with `python -m manual.site`, which first makes build/pages.
site_name: jaxrates
site_description: Interest-rate models with regimes, in JAX
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [manual/docstrings.py]
            docstring_style: null
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Learn:
      - first-steps.md
      - choosing.md
      - scenario-set.md
      - quarter-end.md
      - calibration-script.md
      - testing.md
      - option-prices.md
  - Models: [models.md, regimes.md, curves.md, diffusions.md, extending.md]
  - Tasks:
      - data.md
      - calibration.md
      - inference.md
      - evaluation.md
      - simulation.md
      - stress.md
      - limits.md
      - valuation.md
      - options.md
      - jax.md
  - Reference:
      - api.md
      - command-line.md
      - reference/questions.md
      - reference/models.md
      - reference/laws.md
      - reference/data.md
      - reference/options.md
      - reference/calibration.md
      - reference/scenarios.md
  - About:
      - performance.md
      - papers.md
      - upgrading.md
      - architecture.md
      - Contributing: contributing.md
