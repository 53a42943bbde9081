# THIS WORKFLOW HAS NEVER BEEN RUN, nor have the Windows and macOS bundles been built.
# Only the Linux job's command has, on Debian 12. See docs/use/install.md.
name: Desktop bundles

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  bundle:
    strategy:
      fail-fast: false
      matrix:
        # The Linux bundle runs on no system older than the one that built it.
        os: [ubuntu-22.04, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"

      - name: Build and check (Linux)
        if: runner.os == 'Linux'
        # As root, it installs the system's libraries, and runs the bundle as nobody.
        run: sudo "$(command -v python)" installers/bootstrap.py bundle --check

      - name: Install Inno Setup
        if: runner.os == 'Windows'
        run: choco install innosetup --yes --no-progress
      - name: Build
        if: runner.os != 'Linux'
        run: python installers/bootstrap.py bundle
      - name: Run the self-test, the demo and its report
        if: runner.os != 'Linux'
        run: |
          program=dist/meg-workbench/meg-workbench
          if [ "$RUNNER_OS" = macOS ]; then
            program="dist/MEG Workbench.app/Contents/MacOS/meg-workbench"
          fi
          "$program" doctor
          "$program" demo --no-gui --out "$RUNNER_TEMP/demo.study"
          "$program" report "$RUNNER_TEMP/demo.study" -o "$RUNNER_TEMP/demo.pdf"

      - uses: actions/upload-artifact@v4
        with:
          name: meg-workbench-${{ runner.os }}
          if-no-files-found: error
          path: |
            dist/*.tar.gz
            dist/*.exe
            dist/*.dmg
