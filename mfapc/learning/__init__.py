"""Estimators, which learn the PJM while the loop runs, and the network that tunes λ."""
