"""Jobs as files that a host in any language can load into its memory."""
