# The paper's three scenarios, with the two models that it compares.
scenarios: [1, 2, 3]
models: [lsb, dp]
replicates: 20
