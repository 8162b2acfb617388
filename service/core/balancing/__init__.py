"""Which channels should run.

`balancer.Balancer` says when to start and stop, and one of `strategies` proposes the levels. The
two `programme` files are the planner's linear programmes. `usage` learns how the pack is cycled,
and `ledger` adds up what balancing gave and cost.
"""
