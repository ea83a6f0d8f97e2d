# Enough to see that the study runs. Its figures mean little.
scenarios: [1]
replicates: 2
subjects: 90
warmup: 200
draws: 200
