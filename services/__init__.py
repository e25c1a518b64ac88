"""The processes: I/O around the library."""
