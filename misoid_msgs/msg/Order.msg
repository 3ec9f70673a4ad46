# A service call that is meant for all the outputs of a fleet, on `orders`. The first one passes it on.

string service           # pause, resume, reset or acknowledge.
