# Builds the five wheels, tests them on the three systems, and attaches them to the release of a tag such as v0.3.0.
name: Wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: pip install -e ".[wheels]"
      - run: python -m tools.wheels --out dist
      - uses: actions/upload-artifact@v4
        with:
          name: wheels
          path: dist/*.whl
          if-no-files-found: error

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-latest, tag: manylinux_2_17_x86_64 }
          - { runner: windows-latest, tag: win_amd64 }
          - { runner: macos-latest, tag: macosx_11_0_arm64 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v5
        with:
          name: wheels
          path: dist
      - name: Install the wheel
        env:
          TAG: ${{ matrix.tag }}
        run: |
          wheel=$(echo dist/*-"$TAG".whl)
          pip install "${wheel}[test]" pytest-xdist
          echo "AEC_TEST_WHEEL=$GITHUB_WORKSPACE/$wheel" >> "$GITHUB_ENV"
      # A shared runner is too restless for the tests that run in real time.
      - name: Run the portable tests
        run: pytest -q -m "not linux and not wall_clock" -n auto --dist loadfile

  release:
    if: github.ref_type == 'tag'
    needs: test
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          name: wheels
          path: dist
      - name: Attach the wheels, to a new release if the tag has none
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          gh release view "$GITHUB_REF_NAME" > /dev/null || gh release create "$GITHUB_REF_NAME" --verify-tag --notes "See CHANGELOG.md."
          gh release upload "$GITHUB_REF_NAME" dist/*.whl --clobber
