"""Where the spacecraft is and what surrounds it: frames, orbit, magnetic field, Sun and eclipse."""
