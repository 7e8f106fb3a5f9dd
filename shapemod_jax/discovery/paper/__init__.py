"""Algorithm 1 of the paper, with the exact search in place of its beam."""
