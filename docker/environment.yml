# For macOS and for Linux on ARM, which the dolfinx wheel does not serve. From the repository's root:
#
#     conda env create --file docker/environment.yml
#     conda activate icefem
#     pip install --no-deps --editable .
name: icefem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - cftime>=1.6.4
  - charset-normalizer>=3.3
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - netcdf4>=1.7
  - numpy>=2.0.1
  - pandas>=2.2
  - pillow>=10
  - pint>=0.24.4
  - pydantic>=2.12
  - pyogrio>=0.10
  - pyproj>=3.6.1
  - python-dateutil>=2.9
  - python-gmsh>=4.13
  - pyvista>=0.45
  - rasterio>=1.4
  - rich>=13
  - scipy>=1.15
  - shapely>=2.1
  - sympy>=1.13
  - tomli-w>=1
  - typer>=0.19
  - xarray>=2025.1
  - hypothesis
  - pooch
  - pytest
  - pytest-xdist
  - pip
