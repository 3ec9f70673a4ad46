# One step of a refinement, from the fusion node, on `refinement/step`.

int64 run              # As in Round.
int64 number           # Rises by one with each step of a run.
int64 after_round      # The round that an estimator must have seen before it takes part.
int64 attempt          # 0, and one more with each repeat.
string[] waiting_for   # On a repeat: the nodes whose reply has not arrived.
Request request
int64[] members        # In a refinement's first step: the instances that take part.
int64 checksum         # CRC-32 of all but `attempt` and `waiting_for`. A step that fails it is ignored.
