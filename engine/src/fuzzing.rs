//! The readers of the operator's files, for the fuzz targets.
