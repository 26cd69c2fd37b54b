"""The times and dates in a file. `inputs.times` parses them."""
