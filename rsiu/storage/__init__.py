"""Files that rsiu writes and reads back: saved selections and checkpoints. Private."""
