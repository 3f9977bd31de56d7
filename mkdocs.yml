site_name: fapure
site_description: Certified, differentiable forward-assisted quantum state purification in JAX
use_directory_urls: false # so that the built site opens from a folder, with no server
strict: true
exclude_docs: /theme/*.py
hooks: [docs/theme/hooks.py]
extra_css: [theme/style.css]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 2 }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_named_value: false }
            filters: ["!^_"]
            inherited_members: true
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            preload_modules: [fapure_sdp]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - installation.md
  - first-steps.md
  - Guides:
      - guides/before-the-noise.md
      - guides/training.md
      - guides/two-labs.md
  - Manual:
      - classes.md
      - protocols.md
      - own-problems.md
      - codes.md
      - proofs.md
      - distributed.md
      - local.md
      - second-level.md
      - hardware.md
      - gradients.md
      - studies.md
      - files.md
      - saved.md
      - rigorous.md
      - command-line.md
  - Reference:
      - reference/solving.md
      - reference/tasks.md
      - reference/channels.md
      - reference/studies-and-files.md
  - Results:
      - paper.md
      - performance.md
  - Inside:
      - solvers.md
      - symmetry.md
      - architecture.md
      - contributing.md
