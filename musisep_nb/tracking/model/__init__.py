"""The spectrum as a sum of notes, keys and noise. It imports neither `find` nor `stems`."""
