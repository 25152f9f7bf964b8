# In the checkout: conda env create -f environment.yml && conda activate lpvlift
# MOSEK is installed, but only solver="mosek" uses it, and that needs a licence. It has no build for Intel Macs.
# tests/project/test_packaging.py keeps this list in step with pyproject.toml and constraints.txt.
name: lpvlift
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .
      - clarabel==0.11.1
      - control==0.10.2
      - cvxpy==1.9.4
      - distributed==2026.11.0
      - furo==2025.12.19
      - h5py==3.16.0
      - ipykernel==7.4.0
      - ipywidgets==8.1.9
      - joblib==1.6.0
      - jupyterlab==4.7.0
      - matplotlib==3.11.2
      - mosek==11.2.9; sys_platform != "darwin" or platform_machine != "x86_64"
      - myst-nb==1.4.0
      - myst-parser==5.2.1
      - nbconvert==7.17.2
      - numpy==2.4.6
      - pandas==3.1.2
      - papermill==2.7.0
      - python-flint==0.9.0
      - scipy==1.17.1
      - sphinx==9.0.4
      - sphinx-mathjax-offline==0.0.2
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
