"""Private: the figures and the HTML page of a result folder."""
