"""Tables in CSV, ECSV and FITS."""
