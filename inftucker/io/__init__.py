"""Files, tables and labels, on their way in and out."""
