# What an estimator answers to a Request. The fusion node uses only the sum of all the answers.

uint8[] held             # For SURVEY: one bit per row, high bit first; set if the row is held.
float64[] values         # Phi z for the rows asked for: c numbers per row, oldest row first.
                         # Empty in the first pass after SPREAD, where z is 0.
float64[] gradient_size  # Length c at the start of a pass: the gradient times its preconditioned form.
float64[] curvature      # Length c at the start of a pass: the prior's part of z' A z.
