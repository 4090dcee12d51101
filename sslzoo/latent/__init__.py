"""Models of a table as sparse loadings times hidden scores."""
