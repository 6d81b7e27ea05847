"""Figures. Importing a module of this package loads Matplotlib; nothing else in mfapc does."""
