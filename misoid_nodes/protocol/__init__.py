"""The rounds, the membership and the retries: plain values in and out.

Nothing here reads a clock, opens a file or touches a network. Time is an argument. So the same
cores run inside ROS nodes and, joined by calls, inside one process.

The fusion core numbers the rounds, and is the only one to decide anything:

1. It opens a ``Round`` on the next L samples. L is 1 while the fleet keeps up.
2. Each estimator answers with a ``Prediction`` as soon as it has those samples.
3. With every answer in, or at the deadline, it publishes an ``Error``. That carries the next
   ``Round``, which in turn carries the weights that close the last.

A round that is not answered is sent again. Each prediction has a token, and an estimator applies
weights only if they name the token of its open prediction. That one rule is why no lost, repeated,
late or foreign message can apply an update twice, or to the wrong samples. While the
fleet is whole, most rounds are ``brief``, and name the same nodes as the round before.
"""
