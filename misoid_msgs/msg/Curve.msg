# The static curve f that an input passes through before its filter: straight segments that join.
# With no knees there is none, and f(u) = u. The mean slope is 1, so the output's slope in a segment
# is the gain times that segment's.

string description      # In words, with 95% intervals and the range that was seen.
float64[] knees         # Length k, rising, in the input's units: where the slope changes.
float64[] knee_stderr   # Length k, or empty while unknown.
float64[] slopes        # Length k + 1. The outer two go on without end. 0 is a dead band or a limit.
float64[] slope_stderr  # Length k + 1, or empty while unknown. They include the gain's error.
float64 value           # f at the first knee.
float64[] covariance    # Of the knees and then the slopes: 2k + 1 rows of as many, or empty.
float64[] seen          # Where the input was while it was learned from: n values, and then the share
                        # of the samples at each.
