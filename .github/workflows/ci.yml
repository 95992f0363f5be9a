name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.name }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: lint, python: "3.11", make: lint }
          - { name: quick, python: "3.11", make: test OPTIONS=--durations=20 }
          - { name: slow, python: "3.11", make: test-slow OPTIONS=--durations=20 }
          - { name: as-shipped, python: "3.11", make: test SLOW=1 OPTIONS=--as-shipped }
          # pyspark needs pandas 2, which has no wheel for Python 3.15. The tests that are left out
          # run Spark 4.0, which supports Python only up to 3.13.
          - name: newest-python
            python: "3.14"
            make: test OPTIONS="-m '' --ignore=tests/end_to_end/test_deployment.py"
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/setup-java@v6
        with:
          distribution: temurin
          java-version: "17"
      - name: Keep the wheels, of both Sparks, and the JARs
        uses: actions/cache@v6
        with:
          path: |
            ~/.cache/pip
            ~/.cache/nodecover/jars
          key: downloads-${{ matrix.name }}-${{ hashFiles('pyproject.toml', 'tests/oldest.txt', 'nodecover/session/*.py') }}
          restore-keys: downloads-${{ matrix.name }}-
      # Numba does not notice a change in another file, so only an exact match will do.
      - name: Keep the compiled kernels
        if: matrix.name != 'lint'
        uses: actions/cache@v6
        with:
          path: nodecover/**/__pycache__/*.nb[ci]
          key: kernels-${{ matrix.name }}-${{ hashFiles('nodecover/solver/**/*.py', 'nodecover/objectives.py') }}
      - run: make ${{ matrix.make }}

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - run: docker build -f docker/Dockerfile -t nodecover .
      - name: The demo runs with no network
        run: docker run --rm --network none --hostname localhost nodecover demo
      - name: The job runs on the cluster
        run: docker compose -f docker/compose.yml run --rm job
