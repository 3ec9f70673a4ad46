# The part of the model that belongs to no input, latched on `model`. Unknown numbers are NaN.

std_msgs/Header header
string method            # auto or paper.
float64 sample_time      # Seconds per sample.
string node              # The sender: fusion, or under all_to_all the first estimator.
string[] nodes           # The estimator nodes.
int64 samples            # How many samples were learned from.
float64 level            # y when every input is at its operating point.
float64 noise            # The residual's standard deviation, in units of y.
float64 fit              # Of the recent predictions, in percent; 0 is as good as a constant.
int64 outliers           # Readings of y that were left out as wild; -1 if the method takes all.
int64 incomplete         # Samples with a gap, or without some node's prediction.
int64 dropped            # Samples skipped because the fleet could not keep up.
bool paused              # Whether learning is paused.
string source            # The output's settings from the fleet file, as JSON.
string[] warnings        # About the model as a whole.
int64 revision           # As in Round.
bool finished            # Whether a recording has been learned to its end.
int64 offered            # Samples since the last reset: `samples` and all of `counts`.
string[] reasons         # Why samples were not learned from ...
int64[] counts           # ... and how many, for each reason.
string topic             # The output's topic, after any remapping.
string doubt             # Why the output's signal may not be what it seems; empty if nothing says so.
float64 clock_offset     # Seconds by which the output's times lie after its arrival.
string alarm             # The change alarm in words; empty unless raised. It stays until `acknowledge`.
float64 alarm_time       # When it was raised, in seconds on the nodes' clock.
string alarm_input       # The input whose gain most likely changed; empty if none accounts for it.
float64 alarm_ratio      # That input's new gain over its old one.
int64 unrefined          # The newest samples, which no refinement has covered yet; 0 under method: paper.
string failure           # Why the last refinement was given up; empty unless it failed.
string[] alarm_rivals    # Other inputs whose gains may have changed, instead of `alarm_input`'s or as well.
float64 recent_error     # The root mean square of the prediction error in the last second or two.
bool alarm_ready         # Whether the model has been seen to work at these levels of the inputs, so that a change would show.
float64 output_rate      # The output's own messages per second; NaN until that is known.
string name              # The output's name under `outputs:`; empty under `output:`.
string[] outputs         # The names of all the fleet's outputs, in the order of its file; likewise.
string carrier           # The `node` that sends this, which several outputs may share; likewise.
string alarm_sensor      # While the alarm is raised: `failed` if the outputs that this one drives show that
                         # only its reading has changed, `sound` if they have felt the change; else empty.
float64 silence          # Seconds for which the output has been overdue: 0 while it comes, and inf if it never has.
int64 fresh              # Samples learned since this node started; the rest are a checkpoint's or a saved model's.
int64 integrators        # 0, 1 or 2. `level`, `noise`, `recent_error` and the filters are of that derivative of y.
float64 horizon          # With integrators, the seconds over which the prediction and `fit` follow y.
float64 sensor_noise     # The standard deviation of y's own noise, such as an encoder's counts.
