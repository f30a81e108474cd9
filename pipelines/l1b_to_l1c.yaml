format: 1
description: L1B to L1C by gcicorr's own method, the most accurate.
steps:
  bad_pixels:
  stripe_subtract:
  flat_image:
  pointing:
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
  hot_pixel_fit:
  psf_fit:
  cross_cal_fit:
  burn_in_fit:
  iph_map:
  oob_fit:
  star_trend_fit:
