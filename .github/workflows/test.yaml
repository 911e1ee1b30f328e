name: test
on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: ~/.cache/shardring
          key: tools-${{ runner.arch }}-${{ hashFiles('sandbox/binaries/*', 'scripts/setup', 'scripts/requirements.txt') }}
      - run: make test
