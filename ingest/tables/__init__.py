"""Tables in memory, from the text cells that a reader gives to blocks of timed rows."""
