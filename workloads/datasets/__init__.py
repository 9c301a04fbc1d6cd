"""Finds and reads datasets."""
