"""Work that comes before or beside a pass: simulation, thruster design, and a first mission file."""
