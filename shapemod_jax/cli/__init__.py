"""The command line: flags, progress, and files in and out."""
