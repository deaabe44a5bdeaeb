"""One reader for each input format, with decompression and the detection of format and encoding."""
