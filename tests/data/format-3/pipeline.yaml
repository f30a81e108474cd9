# Saved by gcicorr. Run it with 'gcicorr run FILE INPUT...'.
format: 1
name: l1b_to_l1c
description: L1B to L1C by gcicorr's own method, the most accurate.
steps:
  bad_pixels:
    use: bad_pixels
    threshold: 5.0
    psf_width: null
  stripe_subtract:
    use: stripe_subtract
    angle: null
    threshold: 6.0
  flat_image:
    use: flat_image
  pointing:
    use: pointing
    correct: true
    header_error: 0.4
    large_shift: 5.0
  star_mask:
    use: star_mask
    threshold: 5.0
    longest_trail: null
    psf_width: null
  body_mask:
    use: body_mask
    bodies:
    - moon
    - mars
    - jupiter
    - saturn
    - uranus
    - neptune
    margin: 1.5
    psf_width: 3.0
    subtract_wings: true
  fill_holes:
    use: fill_holes
    max_size: 3000
  flat_field:
    use: flat_field
  cross_cal:
    use: cross_cal
    tolerance: 0.05
  iph_subtract:
    use: iph_subtract
    max_error: 0.03
    flux_error: 0.005
    max_stray_light: 0.01
  deblur:
    use: deblur
    noise_gain: 0.7
  oob_subtract:
    use: oob_subtract
    channels:
    - NFI
  radiance:
    use: radiance
    scale: channel
    responsivity_error: 0.04
    mask_disk: true
calibrations:
  hot_pixel_fit:
    use: hot_pixel_fit
    input: null
    frames: 16
  psf_fit:
    use: psf_fit
    input: pointing
    months: 1
    frames: 6
    stars: 8
    reach: 25
  cross_cal_fit:
    use: cross_cal_fit
    input: fill_holes
    inner: 2.0
    outer: 8.0
    max_gap: 1800.0
    window: 30.0
    max_scatter: 0.05
    average: true
  burn_in_fit:
    use: burn_in_fit
    input: fill_holes
  iph_map:
    use: iph_map
    input: fill_holes
    resolution: 5.0
    inner: 10.0
    knot_spacing: 30.0
    flux_error: 0.005
    max_error: 0.02
    moving: true
  oob_fit:
    use: oob_fit
    input: fill_holes
    max_gap: 3600.0
    max_drift: 0.02
    outer: 1.7
    scale_heights:
    - 0.02
    - 0.035
    - 0.06
    - 0.1
    - 0.18
    - 0.4
    - 2.0
    sectors: 48
  star_trend_fit:
    use: star_trend_fit
    input: fill_holes
    cadence: 12.0
