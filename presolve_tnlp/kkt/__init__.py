"""The solvers for Ipopt's linear systems, and the entry points through which Ipopt calls them."""
