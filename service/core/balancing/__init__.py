"""Which channels should run.

`balancer` says when to start and stop, on the `evidence`, and one of `strategies` proposes the
levels. The two `programme` files are the planner's linear programmes. `usage` learns how the pack
is cycled, and `capacity` says what balancing has added.
"""
