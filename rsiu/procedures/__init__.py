"""A folder for each situation that a user is in. The files here are what those folders share. Private."""
