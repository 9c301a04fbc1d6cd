"""A frozen map, such as a class token or a position embedding. It has no input, and so no passes."""

ASSUMPTION = "a constant map is never trained, and each lane reads a copy of its own"
