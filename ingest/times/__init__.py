"""Sample times: from text or from counts to UTC nanoseconds, and what is odd about them."""
