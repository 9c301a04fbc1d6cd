"""What an exported model says of itself that its graph cannot. Each is a key in the model's metadata."""

TAKES_RAW_VALUES = "shiftbnn.takes_raw_values"  # it scales its own input
IS_REGRESSION = "shiftbnn.is_regression"  # its outputs are no logits
