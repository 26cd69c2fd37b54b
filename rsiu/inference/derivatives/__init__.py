"""How the designs' means move with the inputs' parameters. Private."""
