"""Each format has a reader, which yields the frames of a file in the file's order of atoms."""
