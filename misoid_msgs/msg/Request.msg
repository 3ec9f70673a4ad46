# What a step of refinement asks for. A row is a sample in the window. A solution has c columns:
# 1 for the coefficients, or 8 probes followed by `replicas` replicas for the error bars.

uint8 SURVEY=0         # Say which of the rows in `spans` you hold.
uint8 FIT=1            # Start solving for the coefficients. `values` is the whitener.
uint8 ITERATE=2        # Take `values`; at the end of a pass, also `steps` and `momenta`.
uint8 KEEP=3           # Hold the solution ready for Round.revision.
uint8 SPREAD=4         # Start solving for the probes and replicas.
uint8 RESIDUAL=5       # Take `values` as the residual of the rows from `first`.
uint8 JUDGE=6          # Work out error bars and verdict, given `summary`.
uint8 FIT_PAST=7       # As FIT, for the rows about to leave the window.
uint8 FOLD=8           # Make the solution your prior, and drop its rows.
uint8 SCREEN=9         # Judge the rows by the residual; `used` has those that look wild.
uint8 PILOT=10         # Start solving a pilot model of this `order` on the `used` rows alone. With the
                       # noise's variance as `summary`, go on from the last under the likeliest prior.
uint8 PROPOSE=11       # Take your response under the pilot model, whose denominator is `values`.
uint8 LOCATE=12        # Not sent since release 0.3, ...
uint8 BLEND=13         # ... nor is this.
uint8 SPREAD_AGAIN=14  # As SPREAD, from the replicas found so far.
uint8 TURN=15          # Begin the pass again, with `momenta` times the last direction added.
uint8 SELECT=16        # Select your basis, given the residual, and its whitener in `values`.
                       # `summary` is how far y usually moves, and 1 if some input has references.
uint8 task

int64 first            # The first row to answer with, counted within the survey. Under a whitener
                       # of order p, each chunk begins with the last p rows of the one before.
int64 count            # How many rows to answer with.
int64 rows             # For FIT and FIT_PAST: how many rows of the survey to solve on.
int64 bootstrap        # For SPREAD.
int64[] spans          # For SURVEY: pairs of a first row number and a count, oldest first.
uint8[] used           # For FIT and FIT_PAST: one bit per row, high bit first; set to use the row.
float64[] values       # The weighted sum for the rows last answered: c numbers per row.
float64[] steps        # Length c: the step length of conjugate gradients.
float64[] momenta      # Length c: the weight of the previous direction.
float64[] summary      # Standard deviation of the residual, and of y; the residual's lag-1
                       # autocorrelation; samples per coefficient; the error bars' widening.
int64 order            # For PILOT: how many past samples of y the model has.
float64 memory         # For SURVEY: the time constant of forgetting, in samples; 0 for none.
uint8 coarse           # c, if `values` travels as `levels` both ways; else 0.
int8[] levels          # `values` as multiples of `scales`, which has one number for each column.
float64[] scales
