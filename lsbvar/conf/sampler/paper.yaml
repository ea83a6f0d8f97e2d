# The length of the paper's run on its cohort: 100,000 sweeps, of which 5,000 are kept.
warmup: 50000
draws: 5000
thin: 10
