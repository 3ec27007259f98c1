"""The residual magnetic dipole, from the torque that it leaves in the body's motion."""
