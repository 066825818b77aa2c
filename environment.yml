# The official FEniCSx. './run' builds this by itself; by hand:
#   conda env create -f environment.yml && conda activate idsm && pip install .
name: idsm
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - libblas=*=*openblas
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - python-gmsh
  - h5py
  - matplotlib-base
  - meshio
  - numpy>=2
  - openpyxl
  - pillow
  - pydantic>=2.7
  - pyvista
  - scipy>=1.15
  - threadpoolctl
  - tomli-w
  - tqdm
  - pip
