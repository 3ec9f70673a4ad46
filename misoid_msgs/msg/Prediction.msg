# An estimator's local prediction for the L samples of a round, on `<input>/prediction`.
# A node that carries several inputs sends their sum. With L = 0 it only says that it is there.

std_msgs/Header header # The end of the newest sample.
float64 value          # The newest sample's prediction, in units of y; NaN if there is none.

string node            # The sender's name.
int64 instance         # Random; new each time the sender starts.
int64 run              # Of the round that this answers.
int64 number           # Of the round that this answers.
string agreement       # The sender's settings, as in Round; empty in answer to a brief one.
int64 parameters       # How many coefficients the sender learns.
int64 token            # Unique to this prediction; see Round.tokens.

int64 start            # Grid index of the first sample.
float64[] values       # Length L, oldest first: phi' theta, with theta from before the round.
float64 baseline       # The prediction with the input at its operating point, in units of y.
bool[] whole           # Length L: whether the input had no gap within the sample's regressor.
float64[] coupling     # Lower triangle of Phi G', row by row: length L (L + 1) / 2. For L = 1 it
                       # is phi' Sigma phi. Empty if the round learns nothing.
float32[] shares       # From a live node with m > 1 inputs: each one's part of `values` less
                       # `baseline`, m by L.
string[] names         # The sender's inputs, in the order of `shares`; only now and then.
float64[] levels       # From a live node, m by L: each input as the output feels it, which is its
                       # prediction, less `bends`, over its gain. NaN where the prediction is only a guess.
float64[] gains        # From a live node, length m: each input's static gain.
float64[] baselines    # From a live node with m > 1 inputs: each one's part of `baseline`.
float32[] bends       # In the order of `levels`: what each input's curve adds to its prediction, beyond
                      # its mean slope. Empty if no input has a curve.
int64 unmoved          # From a live node: for how many samples, up to this round's last, none of its
                       # inputs has changed.
