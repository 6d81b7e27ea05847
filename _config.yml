title: Model-free adaptive predictive control
author: The mfapc developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, _build, build, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: force
  timeout: 600
  stderr_output: error

bibtex_bibfiles: [book/references.bib]

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

sphinx:
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
  config:
    numfig: false  # the nine figures carry the paper's numbers, so no others are numbered
    nb_render_markdown_format: myst
    nb_merge_streams: true
    bibtex_reference_style: author_year
    html_theme_options:
      navbar_persistent: []
