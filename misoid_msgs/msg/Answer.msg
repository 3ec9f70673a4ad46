# A piece of a call's result. The fusion node uses only the sum of all the estimators' results.

string types     # With the first piece: as in Request, for each field of the result.
int64[] shapes   # Likewise.
uint8[] data     # Likewise, in pieces.
int64 remaining  # How many bytes are still to be fetched.
