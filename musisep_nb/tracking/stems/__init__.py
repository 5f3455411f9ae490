"""The second half: audio and notes in, stems out. Given notes first pass `struck` and `contours`."""
