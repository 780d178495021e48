"""Private: from names and configs to methods, and the decoders that they give."""
