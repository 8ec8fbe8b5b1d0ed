"""Messages, gradients and simulation, on integer arrays."""
