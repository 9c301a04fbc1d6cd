"""Predicts with a trained network, and says how sure it is."""
