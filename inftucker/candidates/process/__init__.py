"""The tensor process of the paper, on a grid or on listed entries."""
