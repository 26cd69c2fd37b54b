"""Long studies of rsiu's guarantees and speed. Run them with `python -m validation`."""
