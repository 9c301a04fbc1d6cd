"""The child of a SystemC host."""

import sys

from shiftbnn.platforms.systemc.child import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
