"""Several beds, spread over the cores: the process that shows them, and those that run them."""
