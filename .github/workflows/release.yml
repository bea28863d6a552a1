# Builds the command and its wheel for each system. A version's tag attaches them to a draft release.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - runner: ubuntu-24.04
            target: x86_64-unknown-linux-gnu
          - runner: macos-15
            target: aarch64-apple-darwin
          - runner: macos-15-intel
            target: x86_64-apple-darwin
          # MinGW is the toolchain that the tests use.
          - runner: windows-2025
            target: x86_64-pc-windows-gnu
    runs-on: ${{ matrix.runner }}
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install Rust and maturin
        run: |
          rustup toolchain install "stable-$TARGET" --profile minimal
          rustup default "stable-$TARGET"
          pip install maturin
      - name: Build the wheel for an old glibc
        if: runner.os == 'Linux'
        run: PATH=$PATH:$CONDA/bin packaging/linux-wheel
      - name: Build the wheel
        if: runner.os != 'Linux'
        run: maturin build --release --out dist
      - name: Install it, and fit an example
        run: |
          pip install dist/*.whl
          swarmfit run examples/tga/project.toml --out "$RUNNER_TEMP/run" --seed 1 --set stop.evaluations=300
          python -c 'import sys, swarmfit; assert swarmfit.load(sys.argv[1]).objectives.mass < 0.01' "$RUNNER_TEMP/run"
      - name: Pack the command alone
        run: |
          mkdir package
          cp "$(python -c 'from swarmfit._engine import binary; print(binary())')" README.md LICENSE-* package
          tar -czf "dist/swarmfit-$TARGET.tar.gz" -C package .
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: dist

  release:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --repo "$GITHUB_REPOSITORY"
        env:
          GH_TOKEN: ${{ github.token }}
