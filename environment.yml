# The route without make. `make book` and `make test` do not use this file.
#
#   conda env create -f environment.yml
#   conda activate mfapc
#   jupyter-book build . --all -W -n --keep-going
#   pytest --nbval --nbval-current-env -n auto --dist loadscope notebooks tests mfapc
name: mfapc
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - daqp>=0.7
  - matplotlib-base>=3.10
  - numba>=0.60
  - numpy>=1.26
  - pandas>=2.1
  - scipy>=1.12
  - sympy>=1.12
  - tqdm>=4.66
  # The book
  - control>=0.10
  - ipykernel
  - jupyter-book>=1.0.4,<2
  # The tests
  - distributed
  - hypothesis
  - nbval
  - pytest
  - pytest-xdist
  - pip
  - pip:
      - -e .[book]
variables:
  OMP_NUM_THREADS: "1"
  OPENBLAS_NUM_THREADS: "1"
  MKL_NUM_THREADS: "1"
