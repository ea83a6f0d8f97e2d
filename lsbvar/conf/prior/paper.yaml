# The paper's prior for a real cohort. It depends on the units of the responses.
base: paper
