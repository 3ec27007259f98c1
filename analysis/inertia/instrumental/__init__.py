"""The inertia by iterative instrumental variables (Nainer and others, CEAS EuroGNC 2019), as a cross-check."""
