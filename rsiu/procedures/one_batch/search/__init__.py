"""`search`: explore a large design space, and then compare its finalists on fresh runs."""
