"""Files that hold other files, and the temporary folders that they are unpacked in."""
