"""The release, as pyproject.toml gives it. Asking importlib.metadata would slow every command's start."""

VERSION = "0.2.0"
