#!/usr/bin/env bash
# The paper's simulation study: its table, and its figure of the predictive law of Φ.
# Further arguments go to `lsbvar study`.
set -euo pipefail
out=${1:-runs/paper}
shift || true

lsbvar study study=paper "out='$out/study'" "$@"
