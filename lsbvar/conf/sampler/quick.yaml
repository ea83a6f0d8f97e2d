# A first look at the data: too short to be trusted.
chains: 2
warmup: 200
draws: 200
thin: 1
