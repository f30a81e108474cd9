"""The algorithms of Zhang et al. (arXiv:2606.24030), as the paper states them."""
