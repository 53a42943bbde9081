"""What a step is: a typed function, with its parameters."""
