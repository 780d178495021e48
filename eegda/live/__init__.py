"""Private: decoding a signal as it arrives, and reading and writing LSL streams."""
