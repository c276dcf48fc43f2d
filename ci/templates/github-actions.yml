# Copy to .github/workflows/modbus.yml, and set the repository variables MBSPEC_GIT and MBSPEC_REV to the address of
# mbspec's repository and the commit to use.
name: Modbus conformance

on: [push, pull_request]

permissions:
  contents: read

jobs:
  conformance:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      MBSPEC_GIT: ${{ vars.MBSPEC_GIT }}
      MBSPEC_REV: ${{ vars.MBSPEC_REV }}
    steps:
      - uses: actions/checkout@v7

      - name: Install QEMU
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends qemu-system-arm

      - id: cache
        uses: actions/cache/restore@v5
        with:
          path: ~/.cargo/bin/mbspec
          key: mbspec-${{ runner.os }}-${{ vars.MBSPEC_REV }}

      - name: Install mbspec
        if: steps.cache.outputs.cache-hit != 'true'
        run: |
          rustup toolchain install stable --profile minimal
          cargo +stable install --locked --git "${MBSPEC_GIT:?}" --rev "${MBSPEC_REV:?}" mbspec

      # At once, since actions/cache would save it only if the whole job passed.
      - name: Cache mbspec
        if: steps.cache.outputs.cache-hit != 'true'
        uses: actions/cache/save@v5
        with:
          path: ~/.cargo/bin/mbspec
          key: ${{ steps.cache.outputs.cache-primary-key }}

      # Put your own build here, and its ELF file and machine in the next step.
      - name: Build the firmware
        run: make build/firmware.elf

      # The baseline is the result.json of an earlier run. Until you have committed one, leave --baseline out.
      - name: Judge the firmware
        run: >-
          mbspec run 'qemu:build/firmware.elf?machine=lm3s6965evb' --profile modbus/profile.toml
          --baseline modbus/baseline.json --meta "commit=$GITHUB_SHA"

      - name: Show the summary
        if: ${{ !cancelled() && hashFiles('mbspec-report/summary.md') != '' }}
        run: cat mbspec-report/summary.md >> "$GITHUB_STEP_SUMMARY"

      # GitHub does not show JUnit files itself: junit.xml is in the artifact, for any action that does.
      - name: Keep the report
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v7
        with:
          name: mbspec-report
          path: mbspec-report/
