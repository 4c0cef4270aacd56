"""From files and pipes to frames and packets."""
