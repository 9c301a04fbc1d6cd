"""Settings, platform files and training recipes."""
