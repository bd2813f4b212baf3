site_name: study-planner
site_description: Plan studies that count things.

# Links name files, so that the site can be read straight from its folder, with no server.
use_directory_urls: false

theme:
  name: readthedocs
  # The theme would fetch its highlighter from the network.
  highlightjs: false

nav:
  - Home: index.md
  - Three main uses:
      - Choose a stopping count: stopping-count.md
      - Split a budget between two searches: two-searches.md
      - Compare frequentist and Bayesian intervals: comparing.md
  - Get started:
      - Tutorial: tutorial.md
      - The web page: web-page.md
      - In a notebook: notebook.md
      - From R: r.md
  - Choose a model and an interval:
      - Which model and interval: choosing.md
      - Add what complicates your study: add-ons.md
      - Comparing two groups: two-groups.md
      - Attributable risk: attributable-risk.md
      - Logistic regression: regression.md
      - Bayesian methods: bayes.md
      - Coverage of each interval: coverage.md
  - Design the study:
      - Planning a study: planning.md
      - Power, equivalence and margin of error: power.md
      - A table for the field: field-table.md
      - Studies that stop or adapt: stopping.md
      - Studies that end in a decision: decisions.md
      - Evaluating a design: evaluating.md
  - Read data and report results:
      - Data files: data-files.md
      - Scenarios and commands: scenarios.md
      - Reports: reports.md
      - Figures: figures.md
      - Large grids: scale.md
  - Check the numbers:
      - Checking an installation: checking.md
      - How a plan is found: search.md
      - Methods: methods.md
      - Performance: performance.md
      - Limits: limits.md
      - References: references.md
  - Add a model or a method:
      - A NumPyro function: numpyro.md
      - A gallery of NumPyro programs: gallery.md
      - Your own model: own-model.md
      - Architecture: architecture.md
  - Look up a model:
      - One proportion or rate:
          - binomial: models/binomial.md
          - hypergeometric: models/hypergeometric.md
          - inverse-binomial: models/inverse-binomial.md
          - poisson: models/poisson.md
          - cluster-binomial: models/cluster-binomial.md
      - Counts that are missed, mistaken or linked:
          - imperfect-test: models/imperfect-test.md
          - double-sampling: models/double-sampling.md
          - two-phase: models/two-phase.md
          - two-phase-paired: models/two-phase-paired.md
          - diagnostic-accuracy: models/diagnostic-accuracy.md
          - group-testing: models/group-testing.md
          - occupancy: models/occupancy.md
          - visibility-training: models/visibility-training.md
          - visibility-calibration: models/visibility-calibration.md
          - visibility-misclassified: models/visibility-misclassified.md
          - successive-inverse: models/successive-inverse.md
          - successive-multinomial: models/successive-multinomial.md
          - fatality-rate: models/fatality-rate.md
      - Studies that stop or adapt:
          - capped-inverse: models/capped-inverse.md
          - capped-successive: models/capped-successive.md
          - sequential-binomial: models/sequential-binomial.md
          - visibility-two-stage: models/visibility-two-stage.md
      - Two groups:
          - two-binomial: models/two-binomial.md
          - two-inverse: models/two-inverse.md
          - paired-binomial: models/paired-binomial.md
          - paired-inverse: models/paired-inverse.md
          - two-poisson: models/two-poisson.md
          - event-driven: models/event-driven.md
          - two-cluster: models/two-cluster.md
          - stratified-binomial: models/stratified-binomial.md
          - stratified-poisson: models/stratified-poisson.md
      - Ordered outcomes:
          - two-ordinal: models/two-ordinal.md
          - cluster-ordinal: models/cluster-ordinal.md
          - paired-ordinal: models/paired-ordinal.md
          - inverse-ordinal: models/inverse-ordinal.md
      - Attributable risk:
          - cross-sectional: models/cross-sectional.md
          - case-control: models/case-control.md
          - stratified-cross-sectional: models/stratified-cross-sectional.md
          - stratified-case-control: models/stratified-case-control.md
          - matched-case-control: models/matched-case-control.md
          - exposure-levels: models/exposure-levels.md
          - inverse-case-control: models/inverse-case-control.md
      - Logistic regression:
          - logistic: models/logistic.md
          - matched-logistic: models/matched-logistic.md
          - cohort-logistic: models/cohort-logistic.md
          - cross-sectional-logistic: models/cross-sectional-logistic.md
  - Python reference:
      - Functions: reference/functions.md
      - Results:
          - Analysis: reference/analysis.md
          - Evaluation: reference/evaluation.md
          - Plan: reference/plan.md
          - FieldTable: reference/field-table.md
          - Study: reference/study.md
      - For authors of models:
          - Declaring a model: reference/contract.md
          - Distributions of counts: reference/distributions.md
          - Building intervals: reference/intervals.md
          - Numerical functions: reference/numerics.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_root_heading: true
            show_source: false
