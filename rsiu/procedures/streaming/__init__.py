"""Selection while data keep arriving: `select`, its three rules, and its saved form. Private."""
