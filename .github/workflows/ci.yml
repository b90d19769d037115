name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
          cache: pip
      - run: bash .ci/run

  lower-bounds:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: bash scripts/system.sh compiler python && bash scripts/system.sh graphics
      - run: |
          pip install uv
          uv venv lowest
          uv pip install --python lowest --resolution lowest-direct --editable .
          uv pip install --python lowest hypothesis pooch pytest pytest-xdist
      - run: lowest/bin/pytest --numprocesses=auto --dist=worksteal

  conda:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v5
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: docker/environment.yml
          cache-environment: true
      - run: bash scripts/system.sh graphics
      - run: pip install --no-deps --editable .
      - run: pytest --numprocesses=auto --dist=worksteal

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - run: docker build --file docker/Dockerfile --tag icefem .
      - run: mkdir --mode 777 results
      # With no compiler to call, the example can run only on the forms that the image brings.
      - run: docker run --rm --volume "$PWD/results:/results" --env CC=false icefem
      - run: test -s results/example/overview.png
