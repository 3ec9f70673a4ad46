# An estimator's reply to a step of refinement, on `refinement/reply`.

string node            # The sender's name.
int64 instance         # As in Prediction.
int64 run              # Of the step.
int64 number           # Of the step.
int64 attempt          # Of the copy of the step that this answers.
Answer answer
string failure         # Why the step could not be carried out; empty if it was.
int64 checksum         # As in Step.
