"""Guarding against input error that no more data will resolve. Private."""
