"""What single cells mean: numbers, words, dates and quality codes."""
