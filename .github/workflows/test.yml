name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      # The runner comes with a browser for the checks of the book.
      - run: sudo apt-get update && sudo apt-get install -y calculix-ccx ngspice
      - run: make test
