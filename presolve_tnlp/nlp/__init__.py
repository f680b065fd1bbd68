"""From a finished plan to the problem Ipopt sees, and back."""
