"""An SPU stepped a clock edge at a time, for the mappings that the RTL lacks: K, BM and swapping MN."""
