"""Users' files: bytes become a grid of text, the grid a table, and its columns numbers. Private."""
