"""What presolve decided, as data: the plan with its undo, the options and the report."""
