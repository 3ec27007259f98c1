"""The report: one HTML file that needs no network, with the answer before the evidence."""
