# Publishes the site. It needs two of the repository's settings:
# 1. Under Pages, set the source to "GitHub Actions".
# 2. Under Environments > github-pages > Deployment branches and tags, add a rule of the type Tag
#    that matches the releases' tags, such as v*. A release runs on its tag, and the environment
#    at first accepts only the default branch: "Tag ... is not allowed to deploy to github-pages".
name: Site

on:
  workflow_dispatch:
  release:
    types: [published]

permissions:
  contents: read

concurrency: pages

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make -j4 figures measured
      - run: make -j4 site
      - uses: actions/upload-pages-artifact@v3
        with:
          path: build/site

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v4
