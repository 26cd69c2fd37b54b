"""What calls the simulator in one thread: tapes of variates, replayed to plain or compiled code. Private."""
