"""How strong the noise is from sample to sample."""
