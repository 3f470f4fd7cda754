# Builds the wheels, the C libraries and the npm package, tests them on the three systems, and attaches them to the
# release of a tag such as v0.3.0.
name: Release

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
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - name: Build the C libraries, the npm package and its demonstration page
        run: |
          python -m tools.sdk --out sdk
          mv sdk/web/*.tgz dist/
          for folder in sdk/*; do
            platform=$(basename "$folder")
            tar -czf "dist/subband-aec-$platform.tar.gz" -C sdk "$platform"
          done
      - uses: actions/upload-artifact@v4
        with:
          name: files
          path: dist/*
          if-no-files-found: error

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-latest, tag: manylinux_2_17_x86_64, platform: linux-x86_64 }
          - { runner: windows-latest, tag: win_amd64, platform: windows-x86_64 }
          - { runner: macos-latest, tag: macosx_11_0_arm64, platform: macos-arm64 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v5
        with:
          name: files
          path: dist
      - name: Install the wheel
        env:
          TAG: ${{ matrix.tag }}
        run: |
          wheel=$(echo dist/*-"$TAG".whl)
          pip install "${wheel}[test]" pytest-xdist
          echo "AEC_TEST_WHEEL=$GITHUB_WORKSPACE/$wheel" >> "$GITHUB_ENV"
      - name: Link the C library with this system's compiler, and run it
        env:
          PLATFORM: ${{ matrix.platform }}
        run: |
          tar -xzf "dist/subband-aec-$PLATFORM.tar.gz"
          cmake -S tests/bindings/cpp -B build "-DCMAKE_PREFIX_PATH=$GITHUB_WORKSPACE/$PLATFORM" -DLIBRARY=subband_aec::static
          cmake --build build
          head -c 384000 /dev/zero | "$(find build -type f \( -name threads -o -name threads.exe \))" > /dev/null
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
          name: files
          path: dist
      - name: Attach the files, to a new release if the tag has none
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          gh release view "$GITHUB_REF_NAME" > /dev/null || gh release create "$GITHUB_REF_NAME" --verify-tag --notes "See CHANGELOG.md."
          gh release upload "$GITHUB_REF_NAME" dist/* --clobber
