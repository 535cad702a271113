name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-24.04
    # .ci/packages has the names of Debian 12's packages.
    container:
      image: node:20-bookworm
      # The tests scan processes with ptrace, and need an init that reaps orphans.
      options: --init --cap-add=SYS_PTRACE
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
