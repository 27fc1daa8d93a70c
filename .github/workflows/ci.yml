name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, command: .ci/run }
          - { os: ubuntu-latest, command: tools/test-oldest }
          - { os: windows-latest, command: python tools/dev.py test }
          - { os: macos-latest, command: python tools/dev.py test }
    env:
      # The CPU build of torch, which on Linux is a tenth of the default's size.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
      MNE_AE_DENOISE_DATA: ${{ github.workspace }}/mne_data
      MNE_DATASETS_EEGBCI_PATH: ${{ github.workspace }}/mne_data
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/cache@v4
        with:
          path: mne_data
          key: eegbci-${{ runner.os }}-${{ hashFiles('tools/dev.py') }}
      - name: Download real recordings
        run: python tools/dev.py download mne_data
      - run: ${{ matrix.command }}
