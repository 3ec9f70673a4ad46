# One input's filter, latched on `<input>/model`. Unknown numbers are NaN, unknown arrays empty.

std_msgs/Header header
string name
string verdict           # good, still learning, or what is wrong; docs/verdicts.md lists them.
                         # Empty for a method that gives none.
string advice            # What to do about the verdict.
float64 gain             # The static gain, in units of y per unit of the input.
float64 gain_stderr      # Its standard error.
float64 dead_time        # Seconds before the output responds.

int64 delay              # Coefficient j multiplies u(t - delay - j), through `curve`; t is in samples.
float64[] coefficients   # One per tap.
float64[] stderr         # One per tap: each coefficient's standard error.
float64[] step_stderr    # One per tap: the step response's standard error.
bool feedback            # Whether the output acts on this input, as in a loop.
float64 activity         # The input's usual movement, in its own units; NaN before any verdict.
float64 baseline         # As in Prediction. The offset is FleetModel.level less all the baselines.
int64 samples            # How many samples were learned from.
string source            # The signal's settings from the fleet file, as JSON.

string node              # The node that carries this input.
int64 index              # This input's place among that node's ...
int64 carried            # ... and how many those are.
int64 revision           # As in Round.
bool finished            # Whether a recording has been learned to its end.
bool automatic           # Whether the response's length was found by `taps: auto`.
bool instrumented        # Whether it is learned with references.
float64[] spectrum_stderr # The frequency response's standard error at 61 frequencies, evenly spaced
                         # in logarithm from 1/2048 to 1/2 of the sample rate.
float64[] known_range    # Where the input was while it was learned from: the low and the high end of
                         # each interval, rising, in its own units.
float64 known_until      # Seconds after a step for which the step response's 95% band is within a tenth
                         # of its height.
float64[] known_band     # The low and the high end, in Hz, of the widest range in which the frequency
                         # response's 95% band is within a fifth of it.
Check[] checks           # What the verdict rests on, in order.
Curve curve              # What the input passes through before the filter, under `curve: auto`.
float64 step_duration    # Seconds for which a step must last to tell the gain.
bool direct              # Whether it is learned inside a loop by the direct method.
float64 lateness         # Seconds by which the output arrives later after its stamps than this input.
float64 slope            # The gain next to 0, or beyond a dead band. Under a curve, `gain` is a mean
                         # that depends on the drive, and this does not. Without one, they are equal.
float64 slope_stderr     # Its standard error.
float64[] dead_band      # The low and the high end, if the curve has one about 0.
int64 integrators        # Which derivative of y the filter gives, per second: 0, 1 or 2.
string gain_unit         # What that adds to the gain's unit, such as "per s".
