"""Running Ipopt on a presolved problem, under the promise."""
