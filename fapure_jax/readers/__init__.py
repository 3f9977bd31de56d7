"""Users' files, and the texts that the command and study files take."""
