"""What every floor shares: units, findings, number formats, outcomes, the output folder and parallel work."""
