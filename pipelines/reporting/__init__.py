"""results.json, the HTML pages, exports and the plot style. Nothing here knows an analysis by name."""
