"""Private: retraining on parts of the data, to tell what a score rests on."""
