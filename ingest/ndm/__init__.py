"""CCSDS navigation data messages: orbits (OEM), attitudes (AEM) and mean elements (OMM)."""
