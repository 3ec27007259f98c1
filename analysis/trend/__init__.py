"""Many passes' values of one parameter: their steps, their drift, and one estimate from them all."""
