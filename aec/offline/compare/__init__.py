"""What `aec compare` adds to cleaning: several configs on one recording, each rated, and advice on which to use."""
