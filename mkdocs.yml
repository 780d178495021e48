# `make docs` builds the site into build/site. It loads nothing from the network, and works from the disk.
site_name: eegda
site_description: Motor-imagery EEG decoders from few or no labelled trials
site_dir: build/site
hooks: [scripts/site_hooks.py]
plugins:
  - search
  - offline
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/site.css]

theme:
  name: material
  font: false
  icon: {logo: material/sine-wave}
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - quick-start.md
      - tutorials/own-recording.md
      - tutorials/two-laboratories.md
      - tutorials/own-network.md
      - tutorials/compare-methods.md
  - How-to guides:
      - install.md
      - data.md
      - base-models.md
      - fine-tuning.md
      - explain.md
      - messy-recordings.md
      - calibrate.md
      - live.md
      - control.md
      - export.md
      - training.md
      - evaluation.md
      - audit.md
      - python-api.md
  - Reference:
      - command-line.md
      - reference/commands.md
      - reference/settings.md
      - reference/python.md
      - method.md
      - deep-methods.md
      - classical-methods.md
      - decoder-format.md
      - architecture.md
  - Results:
      - results.md
      - performance.md
      - The papers:
          - papers/index.md
          - papers/zhang.md
          - papers/miao.md
          - papers/wu.md
          - papers/he-wu.md
          - papers/demsy.md
          - papers/mekt.md
          - papers/networks.md
      - citing.md
