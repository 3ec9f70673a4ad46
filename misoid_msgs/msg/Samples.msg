# Evenly spaced samples of one signal. A fleet reads them with `field: values[:]` and `sample_rate`.

std_msgs/Header header   # The time of the first sample.
float64[] values         # Oldest first; NaN marks a gap.
