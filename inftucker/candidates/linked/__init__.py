"""What other blocks of data on the same samples say of a block."""
