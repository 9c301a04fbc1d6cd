"""Random access to a trace, for the browser: any stretch of time at any scale, and any one record."""
