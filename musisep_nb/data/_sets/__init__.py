"""Data sets: the catalogue of real recordings, downloads, and folders of stems."""
