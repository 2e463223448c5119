"""What the benchmark scripts share: data, peers, timing and reports."""
