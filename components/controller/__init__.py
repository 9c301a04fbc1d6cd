"""The central controller: its registers, the descriptors that it reads, and the sequencer that runs them."""
