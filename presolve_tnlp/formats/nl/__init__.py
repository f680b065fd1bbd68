"""AMPL's `.nl` format: text or bytes -> expression graph -> sums of small terms -> values and derivatives."""
