"""What all layers share: errors and limits, checks of arrays, files, memory and threads."""
