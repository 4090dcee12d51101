"""The estimators: they prepare data, call an engine and name the results."""
