#!/usr/bin/env bash
# The paper's application: four models, with its prior, first visit and run length, ranked by WAIC.
# Its cohort is not public, so this simulates one of the same shape. Further arguments go to
# `lsbvar fit`, and win over those below:
#
#     runners/paper/models.sh runs/paper runner.address=auto
set -euo pipefail
out=${1:-runs/paper}
shift || true

lsbvar simulate scenario=cohort seed=1 "out='$out/cohort.csv'"
lsbvar fit --multirun --config-dir "$(dirname "$0")" \
    data=cohort "data.path='$out/cohort.csv'" data.first_visit=zero \
    model=lsb,dp,parametric,linear_ddp prior=paper sampler=paper "out='$out/models'" "$@"
lsbvar compare "$out/models"
