"""A file for each kind of layer: its passes and their cost."""
