# One thing that was asked of an input's filter. docs/verdicts.md lists them.

string name
float64 statistic   # What was found. A question of yes or no has 1 for yes.
float64 threshold   # The least or the most that passes.
bool passed
