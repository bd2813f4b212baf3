"""What is said of an answer: its sensitivity, its error rates, cautions, and remedies where there is none."""
