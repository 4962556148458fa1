name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]  # macOS runs on Arm
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Install as a user does, with no compiler
        run: python -m pip install --only-binary ":all:" ".[all]"
      - name: Run the demo
        run: |
          python examples/make_inputs.py out
          tvrestore denoise out/noisy.png -o out/restored.png --reference out/clean.png
        shell: bash
      - run: python -m pip install -e ".[all,dev]"
      - run: python -m pytest -q -rs -n auto
