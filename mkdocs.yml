# `make docs` builds the site in site/. The pages are plain Markdown, which reads on GitHub too.
site_name: cloudohc
site_description: Ocean heat content from Argo floats, with calibrated uncertainties
use_directory_urls: false  # so that site/index.html also opens from the disk
watch: [README.md, CONTRIBUTING.md, cloudohc]

theme:
  name: material
  font: false  # no page asks another host for anything
  palette: {primary: blue grey, accent: teal}
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]

hooks:
  - scripts/site/pages.py
  - scripts/site/reference.py
  - scripts/site/markup.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [scripts/site/shared_parameters.py]
            heading_level: 2
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: |
  /repository/

nav:
  - Home: index.md
  - Start:
      - Getting started: getting-started.md
      - Working with a release: tutorial.md
      - Gallery: gallery.md
      - The model on a DataFrame: fit.md
  - How to:
      - Make a regional series: how-to/regional-series.md
      - Get the yearly 0–2000 m number: how-to/yearly-number.md
      - Add satellites: satellites.md
      - Refresh every month: how-to/monthly-refresh.md
      - Test against your own model: how-to/own-model.md
  - Method:
      - The model: method.md
      - Uncertainty: uncertainty.md
      - The paper's models: paper-models.md
      - Quality control: quality.md
      - The screen: screening.md
      - Quantities: quantities.md
      - Glossary: glossary.md
  - Results:
      - The global number: global-number.md
      - The default model: results.md
      - The paper's models: paper-results.md
      - The real records: records.md
  - Manual:
      - Configuration: configuration.md
      - Input: input.md
      - Output format: output.md
      - Analyses: analyses.md
      - Validation: validation.md
      - Operation: operation.md
      - Deployment: deployment.md
  - Reference:
      - Commands: reference/commands.md
      - Configuration keys: reference/keys.md
      - cloudohc: reference/cloudohc.md
      - cloudohc.analysis: reference/cloudohc.analysis.md
      - cloudohc.report: reference/cloudohc.report.md
      - cloudohc.validation: reference/cloudohc.validation.md
      - cloudohc.synthetic: reference/cloudohc.synthetic.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Performance: performance.md
