"""The engine for tensors too large or too empty for a grid."""
