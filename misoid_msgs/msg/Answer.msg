# What an estimator answers to a Request. The fusion node uses only the sum of all the answers.

uint8[] held             # For SURVEY: one bit per row, high bit first; set if the row is held.
                         # For SCREEN: set unless an input explains why the row looks wild.
float64[] values         # Phi z for the rows asked for: c numbers per row, oldest row first.
                         # Empty in the first pass after SPREAD, where z is 0.
float64[] gradient_size  # Length c at the start of a pass: the gradient times its preconditioned form.
float64[] curvature      # Length c at the start of a pass: the prior's part of z' A z.
uint8[] marked           # Bits as in `held`. For SURVEY: an input is far outside its range in the row.
                         # For SCREEN: it is, and the output has not followed.
bool revised             # Whether the equations have changed, and must be solved again.
                         # For SURVEY and SELECT: whether an automatic input asks for a pilot model.
uint8[] blind            # Bits as in `held`: the response reaches too far into a gap in the row.
bool instrumented        # For SURVEY: whether some input has references.
int16[] levels           # If the request is `coarse`: `values` as multiples of `scales` ...
float64[] scales         # ... which has one number for each column.
bool bent                # For SURVEY: whether some input has a curve. For SCREEN: whether one has a new form.
int64 automatic          # For SURVEY: how many inputs have `taps: auto`.
