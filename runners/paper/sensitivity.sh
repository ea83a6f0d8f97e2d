#!/usr/bin/env bash
# The paper's choice of σ²_α: its prior simulation (in eda.html), then a fit at each of five values.
# Further arguments go to `lsbvar fit`.
set -euo pipefail
out=${1:-runs/paper}
shift || true
cohort=(--config-dir "$(dirname "$0")" data=cohort "data.path='$out/cohort.csv'")

lsbvar simulate scenario=cohort seed=1 "out='$out/cohort.csv'"
lsbvar explore "${cohort[@]}" "out='$out/eda.html'"
lsbvar fit --multirun "${cohort[@]}" data.first_visit=zero \
    prior=paper prior.alpha_var=1,2,5,10,20 sampler=paper "out='$out/alpha_var'" "$@"
lsbvar compare "$out/alpha_var"
