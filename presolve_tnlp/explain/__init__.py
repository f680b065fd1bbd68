"""Why a problem has no solution, in the names of the user."""
