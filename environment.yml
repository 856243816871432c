# conda env create -f environment.yml && conda activate recon
name: recon
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[notebooks,site,dev,petab,dask]
