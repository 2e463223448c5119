"""The model file: writing it, reading it, and bringing older versions up to date."""
