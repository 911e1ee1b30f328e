# On a tag such as v0.1.0. The repository's variable REGISTRY says where the image and chart go, as
# HOST/PATH. The secrets REGISTRY_USER and REGISTRY_TOKEN log in there; the default is GitHub's own token.
name: release
on:
  push:
    tags: [v*]
permissions:
  contents: read
env:
  REGISTRY: ${{ vars.REGISTRY }}
  REGISTRY_USER: ${{ secrets.REGISTRY_USER || github.actor }}
  REGISTRY_TOKEN: ${{ secrets.REGISTRY_TOKEN || github.token }}
jobs:
  test:
    uses: ./.github/workflows/test.yaml
  build:
    needs: test
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
      - run: scripts/release build "$GITHUB_REF_NAME"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.runner }}
          path: target/dist
  publish:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: target/dist
          merge-multiple: true
      - run: scripts/release publish "$GITHUB_REF_NAME"
        env:
          GH_TOKEN: ${{ github.token }}
