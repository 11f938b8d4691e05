# Not yet run: this workflow has never been started on GitHub, nor the lab on Ubuntu or with official releases.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: '17 4 * * 1'
  workflow_dispatch:

permissions:
  contents: read

jobs:
  # The runner can reach the publishers, so the lab takes the official releases that warrenctl installs by default.
  lab:
    runs-on: ubuntu-24.04
    # With an empty cache. The slow tests run only on the schedule and on request.
    timeout-minutes: ${{ (github.event_name == 'schedule' || github.event_name == 'workflow_dispatch') && 120 || 45 }}
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          # A test builds the last release from the history.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      # For the older releases that tests name.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Lint, unit tests and lab tests
        run: sudo env "PATH=$PATH" WARREN_LAB_MIRROR= sh .ci/run
      - name: Slow lab tests
        if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
        run: sudo env "PATH=$PATH" CI=true npm run test:slow

  # A default that is not public fails every new user's first apply. The weekly run notices one that is withdrawn.
  defaults:
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - run: npm ci
      - name: Ask the publishers for each default
        run: npm run check:defaults
