"""One reader for every command and the file sources. `read.py` calls its five stages in order."""
