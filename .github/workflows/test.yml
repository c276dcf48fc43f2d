name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

env:
  # The oldest Rust that the crates accept. A newer clippy has further lints.
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  test:
    name: ${{ matrix.name }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: Linux, system: ubuntu-latest, command: ci/test }
          - { name: Wine, system: ubuntu-latest, command: ci/windows }
          - { name: Windows, system: windows-latest, command: cargo test --workspace --locked --no-fail-fast }
          - { name: macOS, system: macos-latest, command: cargo test --workspace --locked --no-fail-fast }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - run: rustup toolchain install ${{ env.RUSTUP_TOOLCHAIN }} --profile minimal
      - run: ${{ matrix.command }}
