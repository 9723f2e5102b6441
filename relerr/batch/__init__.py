"""The commands' work on files: read them, score them in chunks, and write a folder."""
