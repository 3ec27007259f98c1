"""The laboratory's formats: MATLAB, HDF5, CDF and LabVIEW."""
