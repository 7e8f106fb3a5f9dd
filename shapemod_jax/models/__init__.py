"""Networks that write programs: their tokens, modules, training and decoding."""
