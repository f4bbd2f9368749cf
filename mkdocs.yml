site_name: predprey
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false  # so that the site asks nothing of the network
  features: [navigation.sections, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub's

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: [index.md, start.md, installing.md, glossary.md, translating.md, upgrading.md]
  - Data: [data.md, captures.md]
  - Models:
      [ode.md, systems.md, experiments.md, counts.md, shocks.md, small-populations.md, streams.md,
       trials.md, drivers.md, capture-recapture.md, branching.md, priors.md, blocks.md]
  - Results:
      [report.md, verdicts.md, warnings.md, forecasting.md, decisions.md, comparing.md, arviz.md]
  - Methods: [sampling.md, studies.md, estimators.md, departures.md]
  - Evidence:
      [evidence/index.md, evidence/speed.md, evidence/posteriors.md, evidence/checks.md,
       evidence/forecasts.md, evidence/real-data.md, evidence/methods.md, evidence/papers.md]
  - Look-up: [reference.md, api.md, saved-format.md, architecture.md, tracing.md, contributing.md]
