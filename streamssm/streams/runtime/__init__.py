"""Running a stream from its source to its sink."""
