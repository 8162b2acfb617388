"""Several strategies on one scenario: the runs, their table, and the report with its plots."""
