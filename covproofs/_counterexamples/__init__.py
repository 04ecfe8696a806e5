"""Where the paper needs a correction, shown on instances. Each module is one topic."""
