"""The body's rate from the blur of star images."""
