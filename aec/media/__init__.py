"""Audio files as streams of blocks, for the offline and the live commands alike."""
