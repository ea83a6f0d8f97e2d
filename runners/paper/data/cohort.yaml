# How to read the table that `lsbvar simulate scenario=cohort` writes.
path: cohort.csv
id: id
time: age
responses: [height, weight]
baseline: >-
  mother_age + parity + glucose_fasting + glucose_2h + mother_bmi + gestational_age
  + education + sex * ethnicity
trend: sqrt
