"""Makes the C header, the SystemRDL description and the manual's tables from the register map and the
descriptor's field lists. After changing those, run `python -m shiftbnn.platforms.datasheet` in the
repository's root.
"""
