"""A file for each layer kind, named after it: its passes, and what they ask of an SPU."""
