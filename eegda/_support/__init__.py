"""Private helpers that know nothing of EEG."""
