"""Training again from recordings and the operators' answers, and deciding whether the result may replace the old."""
