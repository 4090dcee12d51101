"""Related graphs for several classes."""
