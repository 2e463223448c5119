"""The stationary engine: one long mode, diagonalised by the Fourier transform."""
