"""The true likelihood of an edge model, by sampling what was not seen."""
