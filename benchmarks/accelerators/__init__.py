"""What the real compilers make of jscr's programs for a GPU and a TPU, with neither at hand."""
