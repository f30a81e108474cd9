format: 1
description: L1B to L1C by gcicorr's own method, the most accurate.
steps:
  star_mask:
  body_mask:
  fill_holes:
  flat_field:
  cross_cal:
  iph_subtract:
  deblur:
  oob_subtract:
  radiance:
calibrations:
  cross_cal_fit:
  iph_map:
  oob_fit:
