"""What the three ``comparison_*`` studies share: the plants, the controllers and the score."""
