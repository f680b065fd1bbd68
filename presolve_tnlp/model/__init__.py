"""The problem as the user wrote it: callbacks, limits, probing and the KKT check."""
