"""macOS: its devices, and a process tap as each speaker's loopback. All other streams go through `portaudio`.

This has never run on a Mac. It follows Apple's headers and pyobjc's metadata, and is tested on a stand-in.
"""
