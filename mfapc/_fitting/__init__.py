"""The parts of `identify`: the regression, the choice of its structure, and the result."""
