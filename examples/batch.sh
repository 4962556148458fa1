#!/bin/sh
# Denoise a tree of images into another, and list the results. Run it again to resume.
# Usage: batch.sh SOURCE TARGET
set -eu
tvrestore denoise "$1" --recursive -o "$2" --skip-existing --summary "$2/summary.csv"
