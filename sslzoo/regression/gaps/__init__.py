"""Missing cells in X: the block that draws them, and the weights that stand for them in a mode."""
