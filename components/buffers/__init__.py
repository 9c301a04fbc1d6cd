"""The on-chip buffers."""
