format: 1
description: L1B to L1C by the method of Zhang et al. (arXiv:2606.24030), for comparison.
steps:
  star_mask: {use: star_mask_published}
  body_mask: {subtract_wings: false}
  fill_holes: {use: fill_holes_published}
  cross_cal:
  iph_subtract: {use: iph_subtract_published}
  deblur: {use: deblur_published}
  oob_subtract:
  radiance: {scale: table}
calibrations:
  cross_cal_fit: {use: cross_cal_fit_published}
  iph_map: {use: iph_map_published}
  oob_fit: {use: oob_fit_published}
