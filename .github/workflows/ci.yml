name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # The scripts install Debian's packages and need root, so they run in a Debian container.
    #   --privileged  lets the tests make namespaces, mount file systems and use io_uring
    #   --sysctl      makes low ports privileged again, which one test needs
    #   --tmpfs       gives User-Mode Linux the executable shared memory that it runs in
    container:
      image: rust:1.95-bookworm
      options: >-
        --init
        --privileged
        --sysctl net.ipv4.ip_unprivileged_port_start=1024
        --tmpfs /dev/shm:exec,size=2g
    steps:
      - uses: actions/checkout@v4
        with:
          # `cargo install --git` cannot fetch from a shallow clone.
          fetch-depth: 0
          persist-credentials: false
      # matter.js needs a later Node.js than Debian 12 has.
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      # git refuses a checkout that belongs to another user.
      - run: chown -R root:root .
      - run: .ci/run
