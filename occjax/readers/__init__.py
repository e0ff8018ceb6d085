"""Files to surveys: tables, camera records and rasters. No JAX."""
