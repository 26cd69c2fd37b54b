"""Code that is kept only so that the files of earlier releases still open. Private."""
