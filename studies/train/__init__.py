"""Trains a network on the simulated hardware."""
