"""Plots. `style.py` holds the one style; each other module holds one analysis's plots, or the run's own."""
