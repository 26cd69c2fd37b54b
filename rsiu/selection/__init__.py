"""Selection procedures, one to a file. Private."""
