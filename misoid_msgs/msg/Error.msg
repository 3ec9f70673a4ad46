# The prediction error epsilon = y - prediction for the L samples of a round, on `error`.

std_msgs/Header header # The end of the newest sample.
float64 value          # The newest sample's error, in units of y; NaN if y is missing.

int64 start            # Grid index of the first sample.
float64[] values       # Length L, oldest first: each sample's error.
bool[] complete        # Length L: whether y and every input's prediction went into the error.
bool[] learned         # Length L: whether the fleet learned from the sample.
string[] missing       # The nodes that did not answer, or whose input had a gap.

Round next             # What the estimators do next.
