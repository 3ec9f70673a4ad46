# Closes the last round and opens the next, on L samples. It travels inside Error, and alone on
# `round` when there is no error to publish or when it has to be repeated.
# Sample k covers the time from k / rate to (k + 1) / rate on the nodes' clock.

int64 run              # Random; new each time the fusion node starts.
int64 number           # Rises with each round of a run.
string agreement       # The settings that all nodes must share, as text.

int64 start            # Grid index of the first sample to predict.
bool[] wanted          # Length L, oldest first: whether the sample is to be learned from.
string[] waiting_for   # On a repeat: the nodes whose prediction has not arrived.

int64[] tokens         # Of the predictions that `weights` belongs to. Other nodes ignore it.
float64[] weights      # alpha * epsilon for each sample of the last round learned from.
int64 first_row        # The number, in the refinement window, of the first of those samples.

int64 window           # The most samples in the refinement window; 0 for all of a recording.
int64 revision         # The number of the step to `keep` whose solution is now in use; 0 before any.
int64 generation       # Rises with each reset. A node that sees it rise forgets its model.
bool paused            # Whether learning is paused.
bool last              # Whether a recording has been learned to its end.
string signals_hash    # Stands for the fleet's signals. A node that learned another forgets its model.
bool signals_changed   # Whether the fusion node began by giving up a model of other signals.
bool brief             # `agreement`, `signals_hash` and `tokens` are left out: the first two are as in the
                       # last round, and `weights` is for the same nodes. A repeat is never brief.
bool skips_update      # Whether the samples only go into the window, with no coupling and no recursion.
float64 output_range   # From the least y so far to the most. It bounds what a filter may predict beyond
                       # the movements that it was learned on.
