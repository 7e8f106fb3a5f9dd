"""How good a set of shapes is: whether they stand, how real they look, and how new they are."""
