#!/bin/sh
# Copies the plotting libraries, at the versions in package.json, into vendor/.
set -eu
cd "$(dirname "$0")"
npm ci
cp node_modules/d3/dist/d3.min.js node_modules/@observablehq/plot/dist/plot.umd.min.js vendor/
for package in @observablehq/plot binary-search-bounds interval-tree-1d isoformat d3 delaunator; do
    printf '%s\n\n%s\n\n' "== $package" "$(cat "node_modules/$package/LICENSE")"
done >vendor/LICENSES
