# This has been checked with actionlint, but has never been run: see docs/installing.md.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  linux:
    runs-on: ubuntu-latest
    # Debian, because Ubuntu packages Chromium only as a snap.
    container: python:${{ matrix.python }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.15"]
    steps:
      - uses: actions/checkout@v5
      - name: Install Chromium and R, without which some tests skip
        env:
          DEBIAN_FRONTEND: noninteractive
        run: |
          apt-get update
          apt-get install -y --no-install-recommends \
            chromium r-base-core r-cran-reticulate r-cran-coda r-cran-codetools r-cran-terra
      - name: Install HDF5, since h5py has no wheel for this Python
        if: matrix.python == '3.15'
        run: apt-get install -y --no-install-recommends libhdf5-dev pkg-config
      - run: make test

  macos-and-windows:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, windows-latest]
        python: ["3.11", "3.14"] # the newest for which every dependency has a wheel
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install --editable ".[dev]"
      # As `make test`, whose paths are not those of Windows.
      - run: python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup --compile-quickly

  lint-and-docs:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint
      - run: make docs
