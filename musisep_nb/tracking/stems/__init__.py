"""The second half: audio and notes in, stems out. `pipeline` puts its steps in order."""
