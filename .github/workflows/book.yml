name: book

on:
  push:
  pull_request:
  schedule:
    - cron: "17 5 * * 1" # weekly: check-install takes the newest dependencies
  workflow_dispatch:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run
      - name: Put the PDF beside the site
        run: cp _build/latex/mfapc.pdf _build/html/
      - uses: actions/upload-pages-artifact@v3
        with:
          path: _build/html

  # Needs "GitHub Actions" as the source of Pages in the repository's settings.
  publish:
    if: github.event_name != 'pull_request' && github.ref == 'refs/heads/main'
    needs: check
    runs-on: ubuntu-24.04
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4
