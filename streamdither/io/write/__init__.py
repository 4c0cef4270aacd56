"""From frames and packets to files and pipes."""
