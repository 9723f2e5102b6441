"""What was found, as plain values; and its files, words, page and plot."""
