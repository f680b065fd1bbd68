"""The ways in: what users call instead of their host."""
