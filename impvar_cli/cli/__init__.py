"""The command line. Its modules import the numerical libraries only when a command runs."""
