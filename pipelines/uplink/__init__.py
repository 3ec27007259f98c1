"""Files of values for the spacecraft. Only results that are good reach them."""
