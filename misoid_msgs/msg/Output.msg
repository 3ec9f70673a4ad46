# The measured output beside the whole prediction, on `output`. Both are in units of y.

std_msgs/Header header # The end of the newest sample.
float64 measured       # NaN if y is missing.
float64 predicted      # From the inputs alone, offset included; NaN if one of them is missing.
                       # With integrators, it is drawn toward `measured` over the model's horizon.
