name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        script: [.ci/run, tools/test-oldest]
    env:
      # The CPU build of torch, which is a tenth of the default's size.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/cache@v4
        if: matrix.script == '.ci/run'
        with:
          path: ~/mne_data
          key: eegbci-${{ hashFiles('tutorials/*.py') }}
          restore-keys: eegbci-
      - run: ${{ matrix.script }}
