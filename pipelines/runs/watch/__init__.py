"""`postpass watch`: an inbox in; a report for each pass and the mission page out."""
