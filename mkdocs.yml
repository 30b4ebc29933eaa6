site_name: pymissurv
site_description: Survival analysis when the outcome is measured with error or the sample is biased
use_directory_urls: false  # so that the pages also open from the disk
watch: [README.md, CONTRIBUTING.md, notebooks]

theme:
  name: material
  custom_dir: scripts/manual/theme
  font: false
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - scripts/manual/pages.py
  - scripts/manual/formulas.py
  - scripts/manual/reference.py

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/manual]
          options:
            extensions: [dataclasses, scripts/manual/docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_attribute_values: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

not_in_nav: /vignette.md
nav:
  - Home: index.md
  - Tutorials:
      - Which to read: tutorials/index.md
      - tutorials/1-quick-start.md
      - tutorials/2-imperfect-tests.md
      - tutorials/3-validation-subsample.md
      - tutorials/4-predictive-values.md
      - tutorials/5-referral.md
      - tutorials/6-episode-duration.md
      - tutorials/7-r-and-python.md
  - Bring your data:
      - input.md
      - workbench.md
      - Working with R: r.md
      - From other packages: other-packages.md
  - Fit a model:
      - Imperfect tests: adjusted-ph.md
      - Cohorts and deaths: cohorts.md
      - screening.md
      - multistate.md
      - missing-covariates.md
      - 'Validation subsample: curves': validation-subsample.md
      - 'Validation subsample: hazard ratios': validation-ph.md
      - Predictive values: predictive-values.md
      - Referral cohorts: referral.md
      - Episodes: episodes.md
      - kaplan-meier.md
  - Check and report:
      - results.md
      - checking.md
      - risk-scores.md
      - simulation.md
      - For a paper: reporting.md
  - Look up:
      - api.md
      - validation.md
      - performance.md
      - bibliography.md
  - The project:
      - contributing.md
      - architecture.md
      - Citation: citation.md
      - Licence: licence.md
      - credits.md
