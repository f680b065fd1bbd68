"""States and controls: Ipopt on the degrees of freedom alone, and sensitivities."""
