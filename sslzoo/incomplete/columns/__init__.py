"""The joint model of a regression's columns, and the prior that it gives their gaps."""
