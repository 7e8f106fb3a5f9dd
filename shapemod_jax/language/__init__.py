"""Any statement language: commands, blocks, macros, libraries and their text."""
