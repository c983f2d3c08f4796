"""How the sample was drawn and weighted: variance forms, calibration, replicate weights."""
