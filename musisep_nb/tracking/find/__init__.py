"""The first half: audio in, notes out. `pipeline` puts its steps in order."""
