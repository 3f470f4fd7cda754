"""Audio and video files as streams of blocks, for the offline and the live commands alike.

`read/` opens a file and `write/` makes one. The files here are what both use, or work on the streams themselves.
"""
