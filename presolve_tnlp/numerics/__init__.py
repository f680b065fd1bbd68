"""Graph and sparse-pattern algorithms on plain arrays."""
