"""A machine's open findings, whatever found them, and the answers to them."""
