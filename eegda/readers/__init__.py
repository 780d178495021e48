"""Private: from files, MOABB or the simulator to `Trials`."""
