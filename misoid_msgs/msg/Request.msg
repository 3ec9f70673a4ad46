# A piece of a call to the estimators. Large arguments take several, and so does a large result.
# docs/method.md has the calls.

string method    # Given with the last piece of the arguments. A piece with no `data` either
                 # fetches more of the result.
string types     # With `method`: NumPy's character code for each argument.
int64[] shapes   # With `method`: two lengths for each argument; -1 for an axis that it lacks.
uint8[] data     # The arguments, end to end and little-endian. Flags take a bit each. Live, a
                 # matrix is one float64 for each row, and then the rows as multiples of those.
int64 room       # The most bytes of the result that the answer may hold.
string coarse    # With `method`: the code of the type that a matrix in the result may travel in.
