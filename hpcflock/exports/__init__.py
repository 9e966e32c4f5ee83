"""Writers of trajectories (GSD, H5MD) and of datasets (NetCDF, CSV). Read `formats.py` first."""

from hpcflock.exports.formats import export

__all__ = ["export"]
