"""The engine for tensors whose cells all fit in memory."""
