# A tag such as v1.2.3 becomes a release with the archives of ci/package.
name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  test:
    uses: ./.github/workflows/test.yml

  package:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: ci/package
      - name: Check that the tag names the crates' version
        run: ls target/dist/mbspec-"${GITHUB_REF_NAME#v}"-*
      - uses: actions/upload-artifact@v7
        with:
          name: archives
          path: target/dist/

  # It alone may write, and it runs nothing that was built.
  release:
    needs: [test, package]
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: archives
      - run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes mbspec-*
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
