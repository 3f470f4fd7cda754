"""Reads any audio or video file. Start at `audio_file`.

It picks `libsndfile_track` for plain samples and `ffmpeg_track` for all else. The other files serve those two.
"""
