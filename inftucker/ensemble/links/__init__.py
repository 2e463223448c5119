"""A fit of links: hide some facts, rank them against their rivals, and weigh the models by that."""
