"""What users bring, turned into one checked form."""
