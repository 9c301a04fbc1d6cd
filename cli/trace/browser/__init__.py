"""`shiftbnn trace --browse`. Nothing outside this folder imports Textual."""
