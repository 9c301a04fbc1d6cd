"""The `systemc` command."""
