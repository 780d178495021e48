"""Private: protocols, the job runner, the result store and statistics."""
