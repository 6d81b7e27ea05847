"""The parts of `tune`: the candidates, their robustness, the search, and the result."""
