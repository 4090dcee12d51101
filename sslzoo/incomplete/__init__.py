"""Tables with cells that were not measured: gaps, and ordinal answers."""
