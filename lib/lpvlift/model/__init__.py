"""What a plant is: LFR algebra, value sets, expressions and plant files. Knows no LMIs."""
