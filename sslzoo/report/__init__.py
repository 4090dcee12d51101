"""Summary tables, convergence diagnostics and plots."""
