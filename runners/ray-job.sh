#!/usr/bin/env bash
# Run any lsbvar command as a Ray Job, on a cluster whose nodes have lsbvar[cluster] installed:
#
#     runners/ray-job.sh http://127.0.0.1:8265 fit data=gapminder out=/srv/runs/gapminder
#
# The command runs on the head node, so paths are the head node's. Nothing is uploaded.
set -euo pipefail

if (($# < 2)); then
    echo "usage: $0 DASHBOARD_URL COMMAND [key=value …]" >&2
    exit 2
fi
dashboard=$1
shift

exec "$(dirname "$0")/quiet-ray" job submit --address "$dashboard" -- lsbvar "$@"
