"""One step for each analysis: the channels that it needs, its call, and its plots. `order.py` lists them."""
