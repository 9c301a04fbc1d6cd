"""The drawing of a trace, which the printed views and the browser share."""
