format: 1
description: The default pipeline, after removing column stripes.
extends: l1b_to_l1c
steps:
  destripe: {before: star_mask}
