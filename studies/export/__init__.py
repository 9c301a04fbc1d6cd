"""Gives a trained posterior to other tools, and takes it back."""
